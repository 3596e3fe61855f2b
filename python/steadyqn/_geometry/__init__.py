"""Where the variables lie: `grid=`, `points=` and `cells=`."""
