"""All that needs torch and Stable-Baselines3. No other folder imports them."""
