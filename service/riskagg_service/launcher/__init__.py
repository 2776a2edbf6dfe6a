"""`riskagg serve`: the API, a worker and Valkey as supervised child processes."""
