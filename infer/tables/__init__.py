"""The checked tables that models are fitted to, with a module for each kind of data. They need only pandas."""
