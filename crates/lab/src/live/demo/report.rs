//! What the demo prints: a row every few seconds, then a summary and a verdict.

use std::{iter, time::Duration};

use anyhow::{Context, Result, ensure};
use comfy_table::{CellAlignment, Table, presets::NOTHING};
use tailcache_harness::MIB;

use super::{controller::Status, storefront::SLOWDOWN};
use crate::live::service::{Log, Period};

/// The time from one row to the next.
pub const ROW: Duration = Duration::from_secs(5);
/// How much of the load each column of the summary covers.
const SUMMARY: Duration = Duration::from_secs(10);
const BAR_WIDTH: usize = 20;

pub struct Report<'a> {
    backends: Vec<&'static str>,
    target: Duration,
    log: &'a Log,
    rows: Vec<Row>,
}

struct Row {
    at: Duration,
    p99: Duration,
    limits: Vec<u64>,
}

impl<'a> Report<'a> {
    /// Prints the table's heading.
    pub fn begin(backends: Vec<&'static str>, target: Duration, log: &'a Log) -> Self {
        println!("The misses are {}'s, and the forecast is where tailcache expects them to settle.", SLOWDOWN.backend);
        let names: String = backends.iter().map(|name| format!("{name:>9}")).collect();
        println!("\ntime      P99 {:BAR_WIDTH$}{names}  {:>8}  forecast  tailcache blames", "", "misses");
        Self { backends, target, log, rows: Vec::new() }
    }

    /// Prints the row that ends at `at`, given each cache's limit in bytes.
    pub fn row(&mut self, at: Duration, limits: Vec<u64>, status: &Status) -> Result<()> {
        let p99 = self.log.period(at - ROW..at).p99().context("the service answered no requests")?;
        let memory: String = limits.iter().map(|&limit| format!("{:>9}", mebibytes(limit))).collect();
        let blamed = status.bottleneck.clone().or_else(|| Some(format!("({})", status.state()?))).unwrap_or_default();
        let misses = percent(self.log.period(at - ROW..at).hit_ratio(SLOWDOWN.backend).map(|hits| 1.0 - hits));
        let forecast = percent(status.backends.first().and_then(|backend| backend.projected_miss_ratio));
        let (seconds, bar) = (at.as_secs(), bar(p99, self.target));
        println!("{seconds:>3}s {:>8} {bar:BAR_WIDTH$}{memory}  {misses:>8}  {forecast:>8}  {blamed}", millis(p99));
        if (at..at + ROW).contains(&SLOWDOWN.at) {
            println!("     --- {}'s database is {} times slower from here on ---", SLOWDOWN.backend, SLOWDOWN.factor);
        }
        self.rows.push(Row { at, p99, limits });
        Ok(())
    }

    /// Prints the summary, and fails unless P99 ended under the target.
    pub fn finish(self) -> Result<()> {
        let calm = self.rows.partition_point(|row| row.at <= SLOWDOWN.at);
        let (before, slowed) = self.rows.split_at(calm);
        let before = before.last().context("the load ended before the slowdown")?;
        let after = slowed.last().context("the load ended with the slowdown")?;
        let worst = slowed.iter().max_by_key(|row| self.leading_up_to(row).p99()).unwrap_or(after);
        println!("\n{}\n", self.summary([before, worst, after]));

        let target = millis(self.target);
        let recovered = self.leading_up_to(after).p99().is_some_and(|p99| p99 <= self.target);
        ensure!(recovered, "P99 did not come back under the target of {target}");
        match slowed.iter().rfind(|row| row.p99 > self.target) {
            Some(last) => println!(
                "P99 was back under the target of {target} within {} s, though {} is still slow.",
                (last.at - SLOWDOWN.at).as_secs(),
                SLOWDOWN.backend
            ),
            None => println!("P99 never rose above the target of {target}."),
        }
        Ok(())
    }

    fn summary(&self, rows: [&Row; 3]) -> Table {
        let periods = rows.map(|row| self.leading_up_to(row));
        let mut table = Table::new();
        table.load_preset(NOTHING).set_header(["", "before", "worst", "after"]);
        let mut add = |label: &str, cells: [String; 3]| _ = table.add_row(iter::once(label.to_owned()).chain(cells));

        add("seconds", rows.map(|row| format!("{}-{}", row.at.saturating_sub(SUMMARY).as_secs(), row.at.as_secs())));
        add("P99", periods.each_ref().map(|period| period.p99().map(millis).unwrap_or_default()));
        add("timed out", periods.each_ref().map(|period| percent(period.timeout_ratio())));
        for (index, name) in self.backends.iter().enumerate() {
            add(&format!("{name} memory"), rows.map(|row| mebibytes(row.limits[index])));
            add(&format!("{name} hits"), periods.each_ref().map(|period| percent(period.hit_ratio(name))));
        }
        add("total memory", rows.map(|row| mebibytes(row.limits.iter().sum())));

        table.column_iter_mut().skip(1).for_each(|column| column.set_cell_alignment(CellAlignment::Right));
        table
    }

    fn leading_up_to(&self, row: &Row) -> Period {
        self.log.period(row.at.saturating_sub(SUMMARY)..row.at)
    }
}

/// `=` up to the target, which is a quarter of the way along, and `#` beyond it.
fn bar(latency: Duration, target: Duration) -> String {
    const TO_TARGET: usize = BAR_WIDTH / 4;
    let length = (latency.div_duration_f64(target) * TO_TARGET as f64).ceil() as usize;
    iter::repeat_n('=', TO_TARGET).chain(iter::repeat('#')).take(length.min(BAR_WIDTH)).collect()
}

pub fn millis(duration: Duration) -> String {
    format!("{} ms", duration.as_millis())
}

fn mebibytes(bytes: u64) -> String {
    format!("{}Mi", (bytes + MIB / 2) / MIB)
}

fn percent(fraction: Option<f64>) -> String {
    fraction.map(|fraction| format!("{:.1}%", 100.0 * fraction)).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bar_marks_exactly_the_latencies_over_the_target() {
        let bar = |latency| bar(Duration::from_millis(latency), Duration::from_millis(100));
        assert_eq!(bar(100), "=====");
        assert_eq!(bar(101), "=====#");
        assert_eq!(bar(60_000).len(), BAR_WIDTH);
    }
}
