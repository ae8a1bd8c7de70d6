"""The benchmark's site: a shop whose pages are alike in size, and differ in how many rows they read."""
