return api[ARGV[1]](unpack(ARGV, 2))
