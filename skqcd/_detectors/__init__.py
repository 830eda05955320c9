"""The scikit-learn estimators, and fleets of them."""
