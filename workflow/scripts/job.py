from crwalk.experiments.workflow import run_job

if __name__ == "__main__":
    gpus = snakemake.resources.get("gpu", 0)
    run_job(snakemake.params.job, snakemake.threads, gpus, snakemake.log[0])
