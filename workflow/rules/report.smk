# These files keep stable names. Each rule's last output is a stamp, which holds its key in their place.
rule tables:
    """Build every table from the stored scores, and the metrics and the curve that DVC shows."""
    input:
        unless_stamped("tables"),
        scores=ancient(all_of("evaluate")),
        curves=ancient(all_of("curve")),
    output:
        csv=shown("tables/{each}.csv", plan.study.tables, "Tables"),
        markdown=expand(paths.report / "tables/{each}.md", each=plan.study.tables),
        latex=expand(paths.report / "tables/{each}.tex", each=plan.study.tables),
        metrics=paths.report / "metrics.json",
        summary=paths.report / "summary.json",
        scores=paths.report / "scores.csv",
        runs=paths.report / "runs.csv",
        training=paths.report / "training.csv",
        stamp=paths.report / "stamps/tables",
    log:
        paths.logs / "tables.log",
    localrule: True
    run:
        build_report(rule, log)


rule figures:
    """Draw every figure from the stored scores."""
    input:
        unless_stamped("figures"),
        scores=ancient(all_of("evaluate")),
        curves=ancient(all_of("curve")),
        examples=ancient(all_of("example")),
    output:
        png=shown("figures/{each}.png", plan.study.figures, "Figures"),
        pdf=expand(paths.report / "figures/{each}.pdf", each=plan.study.figures),
        stamp=paths.report / "stamps/figures",
    log:
        paths.logs / "figures.log",
    localrule: True
    run:
        build_report(rule, log)


rule page:
    """Put all tables and figures into one HTML file."""
    input:
        unless_stamped("page"),
        tables=ancient(all_of("tables")),
        figures=ancient(all_of("figures")),
    output:
        html=report(paths.report / "index.html", category="Report", caption="../report/page.rst"),
        stamp=paths.report / "stamps/page",
    log:
        paths.logs / "page.log",
    localrule: True
    run:
        build_report(rule, log)
