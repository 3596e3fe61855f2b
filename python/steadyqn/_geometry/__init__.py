"""Where the variables lie: `grid=` and `points=`."""
