"""One index from many parameters with gaps (de la Mare and Constable 2000)."""
