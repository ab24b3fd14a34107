analyses: [networks, topology, twins]

simulation:
  twins:
    mz_pairs: 12
    dz_pairs: 12

networks:
  surrogates_for: [twin01a]
