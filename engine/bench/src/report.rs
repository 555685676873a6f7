//! Medians and ratios, as a Markdown table and as a chart.
//!
//! A ratio compares the engine with the better of Redis and Valkey. It is above 1 when the engine is better:
//! a rate is divided by the peer's, and a cost divides the peer's.

use std::fmt::Write;

/// A row, with the values of the engine, Redis and Valkey.
pub type Compared = (Row, [f64; 3]);

#[derive(Clone, PartialEq)]
pub struct Row {
    name: String,
    unit: &'static str,
    higher_is_better: bool,
    target: Option<RowTarget>,
}

#[derive(Clone, Copy, PartialEq)]
enum RowTarget {
    Ratio(f64),
    AtMost(f64),
    AtLeast(f64),
}

impl Row {
    pub fn lower(name: &str, unit: &'static str) -> Self {
        Self { name: name.into(), unit, higher_is_better: false, target: None }
    }

    pub fn higher(name: &str, unit: &'static str) -> Self {
        Self { higher_is_better: true, ..Self::lower(name, unit) }
    }

    pub fn target(self, ratio: f64) -> Self {
        Self { target: Some(RowTarget::Ratio(ratio)), ..self }
    }

    pub fn at_most(self, value: f64) -> Self {
        Self { target: Some(RowTarget::AtMost(value)), ..self }
    }

    pub fn at_least(self, value: f64) -> Self {
        Self { target: Some(RowTarget::AtLeast(value)), ..self }
    }

    fn ratio(&self, [engine, peers @ ..]: [Option<f64>; 3]) -> Option<f64> {
        let (engine, peers) = (engine.filter(|value| *value > 0.0)?, peers.into_iter().flatten());
        match self.higher_is_better {
            true => Some(engine / peers.reduce(f64::max)?),
            false => Some(peers.reduce(f64::min)? / engine),
        }
    }
}

/// Every value that was measured, by row and column. Rows keep the order in which they were first added.
#[derive(Default)]
pub struct Readings<const COLUMNS: usize>(Vec<(Row, [Vec<f64>; COLUMNS])>);

impl<const COLUMNS: usize> Readings<COLUMNS> {
    pub fn add(&mut self, row: Row, column: usize, value: f64) {
        let index = self.0.iter().position(|(known, _)| *known == row).unwrap_or_else(|| {
            self.0.push((row, [const { Vec::new() }; COLUMNS]));
            self.0.len() - 1
        });
        self.0[index].1[column].push(value);
    }
}

/// A column for each size of the data.
impl Readings<2> {
    /// The growth is the median of the ratios within each turn, with its confidence interval beside
    /// it. A target here limits the growth.
    pub fn growth_table(&self) -> String {
        let mut text = String::new();
        for (row, [small, large]) in &self.0 {
            let mut ratios: Vec<_> =
                large.iter().zip(small).map(|(large, small)| large / small).collect();
            ratios.sort_by(f64::total_cmp);
            let medians = [small, large, &ratios].map(|values| median(values.clone()));
            let [Some(small), Some(large), Some(growth)] = medians else { continue };
            let outer = outside_interval(ratios.len());
            let (low, high) = (ratios[outer], ratios[ratios.len() - 1 - outer]);
            let limit = match row.target {
                Some(RowTarget::AtMost(max)) => {
                    format!("{max}×{}", growth_verdict(growth, low, max))
                }
                _ => String::new(),
            };
            let (name, unit, small, large) =
                (&row.name, row.unit, format_value(small), format_value(large));
            writeln!(
                text,
                "| {name} | {unit} | {small} | {large} | {growth:.2}× | {low:.2} to {high:.2} | {limit} |"
            )
            .unwrap();
        }
        with_header(
            "| measure | unit | small | ten times the keys | growth, lower is better | 95% interval | limit |\n|---|---|--:|--:|--:|--:|---|",
            text,
        )
    }
}

/// A column for each program.
impl Readings<3> {
    pub fn table(&self) -> String {
        let mut text = String::new();
        for (row, medians) in self.medians() {
            let [engine, redis, valkey] =
                medians.map(|median| median.map_or(String::new(), format_value));
            let ratio = row.ratio(medians);
            let (target, is_met) = match row.target {
                None => (String::new(), true),
                Some(RowTarget::Ratio(min)) => (format!("{min:.2}×"), ratio >= Some(min)),
                Some(RowTarget::AtMost(max)) => (format!("at most {max}"), medians[0] <= Some(max)),
                Some(RowTarget::AtLeast(min)) => {
                    (format!("at least {min}"), medians[0] >= Some(min))
                }
            };
            let (ratio, verdict) =
                (ratio.map_or(String::new(), |it| format!("{it:.2}×")), verdict(is_met));
            writeln!(
                text,
                "| {} | {} | {engine} | {redis} | {valkey} | {ratio} | {target}{verdict} |",
                row.name, row.unit
            )
            .unwrap();
        }
        with_header(
            "| measure | unit | engine | Redis | Valkey | ratio | target |\n|---|---|--:|--:|--:|--:|---|",
            text,
        )
    }

    /// A bar for each row that has a ratio as its target, on a scale that doubles at each line.
    pub fn chart(&self) -> String {
        let bars = self.medians().filter_map(|(row, medians)| match row.target? {
            RowTarget::Ratio(_) => Some((row.name.replace('`', ""), row.ratio(medians)?)),
            RowTarget::AtMost(_) | RowTarget::AtLeast(_) => None,
        });
        let bars: Vec<_> = bars.collect();
        let (x, bottom) =
            (|ratio: f64| 470.0 + 70.0 * ratio.clamp(0.25, 16.0).log2(), 34 + 18 * bars.len());
        let mut svg = format!(
            "<svg xmlns='http://www.w3.org/2000/svg' width='810' height='{}' font-family='sans-serif' font-size='12'>\n\
             <rect width='100%' height='100%' fill='white'/>\n\
             <text x='10' y='18' font-weight='bold'>Times as good as the better of Redis and Valkey.  Above 1× the engine is better.</text>\n",
            bottom + 22
        );
        for ratio in [0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0] {
            let (x, below) = (x(ratio), bottom + 14);
            writeln!(svg, "<path d='M{x} 30V{bottom}' stroke='#ddd'/><text x='{x}' y='{below}' text-anchor='middle'>{ratio}×</text>").unwrap();
        }
        for (y, (name, ratio)) in (34..).step_by(18).zip(bars) {
            let (color, even, end, line) =
                (if ratio >= 1.0 { "#2a7f62" } else { "#c8703a" }, x(1.0), x(ratio), y + 11);
            writeln!(
                svg,
                "<text x='320' y='{line}' text-anchor='end'>{name}</text><path d='M{even} {y}H{end:.0}v13H{even}z' fill='{color}'/>\
                 <text x='800' y='{line}' text-anchor='end'>{ratio:.2}×</text>"
            )
            .unwrap();
        }
        svg + "</svg>\n"
    }

    fn medians(&self) -> impl Iterator<Item = (&Row, [Option<f64>; 3])> {
        self.0.iter().map(|(row, values)| (row, values.clone().map(median)))
    }
}

/// A table with no rows is left out.
fn with_header(header: &str, rows: String) -> String {
    if rows.is_empty() { rows } else { format!("{header}\n{rows}\n") }
}

fn verdict(is_met: bool) -> &'static str {
    if is_met { "" } else { ", **missed**" }
}

/// A cost that is exactly at its limit has a median above the limit in half of all runs. So the limit
/// counts as missed only if the whole confidence interval is above it.
fn growth_verdict(growth: f64, low: f64, max: f64) -> &'static str {
    if growth > max && low <= max { ", within noise" } else { verdict(growth <= max) }
}

/// How many of `count` sorted values lie beyond each end of their median's 95% confidence interval.
/// This is the sign test: each value is below the true median with probability 1/2. Fewer than six
/// values cannot reach 95%.
fn outside_interval(count: usize) -> usize {
    let (mut ln_exactly, mut at_most) = (count as f64 * 0.5f64.ln(), 0.0);
    let is_rare = |heads: &usize| {
        at_most += ln_exactly.exp();
        ln_exactly += ((count - heads) as f64 / (heads + 1) as f64).ln();
        at_most <= 0.025
    };
    (0..count).take_while(is_rare).last().unwrap_or(0)
}

fn median(mut values: Vec<f64>) -> Option<f64> {
    values.sort_by(f64::total_cmp);
    Some((values.get(values.len() / 2)? + values[(values.len() - 1) / 2]) / 2.0)
}

/// Rounds to three figures, or to a whole number from 100 up.
fn format_value(value: f64) -> String {
    let decimals = [100.0, 10.0].iter().filter(|limit| value < **limit).count();
    format!("{value:.decimals$}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_ratio_is_above_one_when_the_engine_beats_the_better_peer() {
        let (cost, rate) = (Row::lower("memory", "bytes"), Row::higher("SET", "a second"));
        assert_eq!(cost.ratio([Some(1.0), Some(2.0), Some(4.0)]), Some(2.0));
        assert_eq!(cost.ratio([Some(8.0), None, Some(4.0)]), Some(0.5));
        assert_eq!(rate.ratio([Some(8.0), Some(2.0), Some(4.0)]), Some(2.0));
        assert_eq!(rate.ratio([Some(2.0), None, Some(4.0)]), Some(0.5));
    }

    #[test]
    fn the_interval_is_that_of_the_sign_test() {
        assert_eq!([1, 3, 6, 9, 21, 100].map(outside_interval), [0, 0, 0, 1, 5, 39]);
    }

    #[test]
    fn growth_is_missed_when_its_whole_interval_is_over_the_limit() {
        for (min, end) in [
            (0.5, "0.90× | 0.60 to 1.20 | 1× |"),
            (0.8, "1.20× | 0.90 to 1.50 | 1×, within noise |"),
            (1.0, "1.40× | 1.10 to 1.70 | 1×, **missed** |"),
        ] {
            let (mut readings, row) = (Readings::<2>::default(), Row::lower("stall", "ms"));
            for turn in 0..9 {
                readings.add(row.clone().at_most(1.0), 0, 2.0);
                readings.add(row.clone().at_most(1.0), 1, 2.0 * (min + 0.1 * f64::from(turn)));
            }
            let table = readings.growth_table();
            assert!(table.trim_end().ends_with(end), "{table}");
        }
    }
}
