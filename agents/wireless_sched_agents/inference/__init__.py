"""Inference without torch: trained networks as compiled rules, their files, and the pretrained agents."""
