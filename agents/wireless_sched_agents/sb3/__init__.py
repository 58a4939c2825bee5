"""The code that needs torch and Stable-Baselines3. No other subpackage imports them."""
