"""The score-driven recursion: the scan that defines it, and its fused twin."""
