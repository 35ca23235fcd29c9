"""Which columns are strings, by what their numbers do. Headers give names and units, and break ties."""
