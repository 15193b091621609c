"""The methods, each under its name, and the marginal likelihood."""
