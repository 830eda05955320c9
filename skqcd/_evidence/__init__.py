"""How much evidence a value is: the laws, and the statistic that adds it up."""
