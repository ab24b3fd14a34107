"""The sources that the sections of several areas cite."""

XU = (
    "Xu N (2017). Statistical modeling and inference in biological data: from brain networks to "
    "virus heterogeneity. PhD thesis, Cornell University."
)


LILA = (
    "Lila E, Aston JAD (2022). Functional random effects modeling of brain shape and connectivity. "
    "Annals of Applied Statistics."
)
