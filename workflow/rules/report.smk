# These files keep stable names. Each rule's last output is a stamp, which holds its key in their place.
rule tables:
    """Build every table from the stored scores, and the metrics and the curve that DVC shows."""
    input:
        stamped("tables"),
        scores=stamped("tables", "evaluate"),
        curves=stamped("tables", "curve"),
    output:
        csv=shown("tables/{each}.csv", plan.study.tables, "Tables"),
        markdown=expand(paths.report / "tables/{each}.md", each=plan.study.tables),
        latex=expand(paths.report / "tables/{each}.tex", each=plan.study.tables),
        bare=expand(paths.report / "paper/{each}.tex", each=plan.study.tables),
        captions=expand(paths.report / "paper/{each}.caption.tex", each=plan.study.tables),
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
        stamped("figures"),
        scores=stamped("figures", "evaluate"),
        curves=stamped("figures", "curve"),
        examples=stamped("figures", "example"),
    output:
        png=shown("figures/{each}.png", plan.study.figures, "Figures"),
        pdf=expand(paths.report / "figures/{each}.pdf", each=plan.study.figures),
        bare=expand(paths.report / "paper/{each}.pdf", each=plan.study.paper_figures),
        captions=expand(paths.report / "paper/{each}.caption.tex", each=plan.study.paper_figures),
        stamp=paths.report / "stamps/figures",
    log:
        paths.logs / "figures.log",
    localrule: True
    run:
        build_report(rule, log)


rule page:
    """Put all tables and figures into one HTML file."""
    input:
        stamped("page"),
        tables=stamped("page", "tables"),
        figures=stamped("page", "figures"),
    output:
        html=report(paths.report / "index.html", category="Report", caption="../report/page.rst"),
        stamp=paths.report / "stamps/page",
    log:
        paths.logs / "page.log",
    localrule: True
    run:
        build_report(rule, log)
