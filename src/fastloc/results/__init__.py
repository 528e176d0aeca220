"""What a run gives back: its tables, its covariance, and the object that holds them."""
