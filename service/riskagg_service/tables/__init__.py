"""Reading users' files. What a file marks is detected; what it leaves open is asked."""
