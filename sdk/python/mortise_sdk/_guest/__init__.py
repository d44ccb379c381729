"""What runs only inside a component, where componentize-py has generated the module `wit_world`."""
