"""One linear model, for volumes and for shapes."""
