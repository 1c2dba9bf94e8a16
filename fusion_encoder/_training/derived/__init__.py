"""More columns for a booster, each of which groups a column's levels in another way."""
