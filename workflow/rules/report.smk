# These files keep stable names. Each rule's stamp holds its key in their place.
rule tables:
    """Build every table from the stored scores, and the metrics and the curve that DVC shows."""
    input:
        scores=needs("tables", every("evaluate")),
        curves=needs("tables", every("curve")),
    output:
        csv=shown("tables/{each}.csv", plan.study.tables, "Tables"),
        markdown=expand(paths.report / "tables/{each}.md", each=plan.study.tables),
        latex=expand(paths.report / "tables/{each}.tex", each=plan.study.tables),
        metrics=paths.report / "metrics.json",
        summary=paths.report / "summary.json",
        scores=paths.report / "scores.csv",
        runs=paths.report / "runs.csv",
        training=paths.report / "training.csv",
        stamp=plan.stamps["tables"],
    log:
        paths.logs / "tables.log",
    localrule: True
    run:
        launch(tasks.report, "tables", plan.study, Path(output.stamp), log=log)


rule figures:
    """Draw every figure from the stored scores."""
    input:
        scores=needs("figures", every("evaluate")),
        curves=needs("figures", every("curve")),
        examples=needs("figures", every("example")),
    output:
        png=shown("figures/{each}.png", plan.study.figures, "Figures"),
        pdf=expand(paths.report / "figures/{each}.pdf", each=plan.study.figures),
        stamp=plan.stamps["figures"],
    log:
        paths.logs / "figures.log",
    localrule: True
    run:
        launch(tasks.draw_figures, plan.study, Path(output.stamp), log=log)


rule page:
    """Put all tables and figures into one HTML file."""
    input:
        tables=needs("page", every("tables")),
        figures=needs("page", every("figures")),
    output:
        html=report(paths.report / "index.html", category="Report", caption="../report/page.rst"),
        stamp=plan.stamps["page"],
    log:
        paths.logs / "page.log",
    localrule: True
    run:
        launch(tasks.report, "page", plan.study, Path(output.stamp), log=log)
