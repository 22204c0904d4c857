# When `ipo up` starts runs by itself. Edit and save: a running `ipo up` takes the change within seconds.
#
# cron is minute, hour, day of the month, month, day of the week. Paths are relative to this file, and
# {date} in `out` becomes the day of the run in that time zone.
# To carry a book on from its fills, use `flow: month_end` with `book: FOLDER`.
# Without `experiment`, a schedule runs the synthetic demo.
schedules:
  - name: monthly-orders
    active: false
    flow: rebalance
    cron: "0 7 1 * *"  # at 07:00 on the first of each month
    timezone: Europe/London
    # experiment: study.yaml
    # holdings: holdings.csv
    # strategy: selective
    # refresh: true  # first refresh a market that `ipo data fetch` made
    out: orders/{date}

  - name: weekly-backtest
    active: false
    flow: backtest
    cron: "0 2 * * SAT"  # at 02:00 on Saturdays
    timezone: America/New_York
    # experiment: study.yaml
    out: backtests/latest
