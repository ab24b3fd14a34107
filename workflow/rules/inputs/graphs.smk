from brainloom.areas import graphs as graphs_area

GRAPH_CONTRASTS = {name: one.pick() for name, one in settings.contrasts.named().items()}
GRAPH_TASKS = {
    name: list(graphs_area.chosen(plan, name, fmri.tasks))
    for name in ("networks", "topology", "twins")
}
CONTRAST_NAME = r"[^/_]+"
NETWORK_OPTIONS = ("matrix", "density", "min_size")
TWIN_OPTIONS = set(settings.twins.pick()) - {"task"}
SURROGATE_SETTINGS = {
    **settings.connectivity.pick("max_duration", "nonnegative", "criterion"),
    **settings.networks.pick("surrogates"),
}
SURROGATE_EDGES = subject_path("func", "stat-pcorr_desc-surrogates_edges.tsv")


def contrast_path(folder, ending):
    return group_path(folder, f"contrast-{{contrast}}_{ending}")


BETTI_FILES = {
    "betti": group_path("topology", "betti.tsv"),
    "participants": group_path("topology", "desc-participants_betti.tsv"),
    "linkage": group_path("topology", "stat-linkage_relmat.tsv"),
}
TOPOLOGY_TEST_FILES = {
    "tests": contrast_path("topology", "tests.tsv"),
    "plot": contrast_path("topology", "betti.tsv"),
    "first": contrast_path("topology", "stat-linkage_desc-first_relmat.tsv"),
    "second": contrast_path("topology", "stat-linkage_desc-second_relmat.tsv"),
}
EDGE_TEST_FILES = {
    "edges": contrast_path("topology", "stat-{stat}_edges.tsv"),
    "effect": contrast_path("topology", "stat-{stat}_desc-cohensd_relmat.tsv"),
}
TWIN_FILES = {
    **{
        stat: group_path("twins", f"stat-{stat}_relmat.tsv")
        for stat in ("mz", "dz", "falconer", "heritability")
    },
    **{name: group_path("twins", f"{name}.tsv") for name in ("edges", "hubs", "pairs", "tests")},
    "plot": group_path("twins", "betti.tsv"),
}
NETWORK_FILES = {
    **{
        name: group_path("networks", f"stat-{name}_relmat.tsv") for name in ("strength", "duration")
    },
    **{
        name: group_path("networks", f"{name}.tsv")
        for name in ("communities", "stability", "blocks", "flows", "ranking", "reproducibility")
    },
}
NETWORK_TEST_FILES = {
    "tests": contrast_path("networks", "tests.tsv"),
    "groups": contrast_path("networks", "communities.tsv"),
}


def task_matrices(stat):
    return lambda wildcards: each(matrix_path(stat), fmri.tasks[wildcards.entities])


def twin_inputs(wildcards):
    if settings.twins.matrix != "cosine":
        return task_matrices(settings.twins.matrix)(wildcards)
    recordings = fmri.tasks[wildcards.entities]
    return each(CLEAN_SERIES, (run for one in recordings for run in fmri.recordings[one]))


def contrast_table(wildcards):
    contrast = GRAPH_CONTRASTS[wildcards.contrast]
    return given(plan.participants) if contrast["column"] or contrast["family"] else []


def contrast_settings(section, *names):
    return lambda wildcards: section.pick(*names) | GRAPH_CONTRASTS[wildcards.contrast]


def cohort_memory(permutations=0):
    """`mem_mb` for four copies of the cohort's matrices, the permutations, and work space."""

    def megabytes(wildcards, input, attempt):
        regions = 0
        if Path(input[0]).is_file():
            with open(input[0], "rb") as table:
                regions = table.readline().count(b"\t") + 1
        people = len(fmri.tasks[wildcards.entities])
        size = (32 * people + 2000) * regions**2 + 12 * people * permutations
        return memory_for(700 + size / 2**20)(wildcards, input, attempt)

    return megabytes


def graph_files(analysis, templates, **wildcards):
    """Each named template for each task, and for each value of the other wildcards."""
    tasks = GRAPH_TASKS[analysis]
    return {name: expand(one, entities=tasks, **wildcards) for name, one in templates.items()}


def topology_files():
    stats = list(dict.fromkeys(settings.topology.edgewise))
    return (
        graph_files("topology", BETTI_FILES)
        | graph_files("topology", TOPOLOGY_TEST_FILES, contrast=GRAPH_CONTRASTS)
        | graph_files("topology", EDGE_TEST_FILES, contrast=GRAPH_CONTRASTS, stat=stats)
    )


def networks_files():
    return (
        graph_files("networks", NETWORK_FILES)
        | graph_files("networks", NETWORK_TEST_FILES, contrast=GRAPH_CONTRASTS)
        | {"surrogates": each(SURROGATE_EDGES, graphs_area.surrogate_recordings(plan, fmri.tasks))}
    )


def twins_files():
    return graph_files("twins", TWIN_FILES)


def graph_results(files):
    return lambda: [file for paths in files().values() for file in paths]


def planted_in_twins(name):
    return simulated_files("twins")[name] if "twins" in plan.simulated else []
