"""Running a trained agent, with no torch: its network as a compiled rule, its files, and the pretrained one."""
