# The deployments for a team's own Prefect server and work pool. ipo must be installed where the workers run.
#
#   prefect work-pool create ipo --type process
#   prefect deploy --all --prefect-file deployments/prefect.yaml
#   prefect worker start --pool ipo
#
# Workers run in a temporary folder, so every path in the parameters must be a full one.
name: ipo

# Flows are imported from the installed package, so there is no code to fetch.
pull:
  - prefect.deployments.steps.set_working_directory:
      directory: .

definitions:
  pool: &pool
    name: ipo

deployments:
  - name: frontier
    entrypoint: ipo_flows.frontier.frontier
    tags: [ipo]
    work_pool: *pool

  - name: backtest
    entrypoint: ipo_flows.backtest.backtest
    tags: [ipo]
    work_pool: *pool
    schedules:
      - slug: weekly-backtest
        active: false
        cron: "0 2 * * SAT"
        timezone: America/New_York
        parameters:
          experiment: /studies/study.yaml

  - name: scenarios
    entrypoint: ipo_flows.scenarios.scenarios
    tags: [ipo]
    work_pool: *pool

  - name: project
    entrypoint: ipo_flows.project.project
    tags: [ipo]
    work_pool: *pool

  - name: rebalance
    entrypoint: ipo_flows.rebalance.rebalance
    tags: [ipo]
    work_pool: *pool
    schedules:
      - slug: monthly-orders
        active: false
        cron: "0 7 1 * *"
        timezone: Europe/London
        parameters:
          experiment: /studies/study.yaml
          holdings: /studies/holdings.csv
          out: /studies/orders/{date}
