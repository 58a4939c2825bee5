"""The Gymnasium environments and their ids. Saved env specs name the modules `single` and `vector`."""
