//! Measurements, and the statistics drawn from them.

use crate::Result;
use crate::engines::Engine;
use crate::process::Sample;

/// The system may report less processor time than this, in seconds, as none.
const CPU_TICK: f64 = 0.001;

/// Which of several times stands for them all.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Statistic {
    /// The middle one.
    Median,
    /// The least. Noise only ever adds time, so on a shared machine this one repeats best.
    Best,
}

impl Statistic {
    /// What reports call it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Median => "median",
            Self::Best => "best",
        }
    }

    fn of(self, times: Vec<f64>) -> f64 {
        let (least, median, _) = least_median_greatest(times);
        match self {
            Self::Median => median,
            Self::Best => least,
        }
    }
}

/// The runs of one program on one engine.
#[derive(Debug, Clone, PartialEq)]
pub struct Cell {
    /// The wall time, by the chosen [`Statistic`].
    pub seconds: f64,
    /// Half the range of the wall times, as a fraction of the median.
    pub spread: f64,
    /// The processor time, likewise.
    pub cpu_seconds: f64,
    /// The largest resident size of any run.
    pub peak_bytes: u64,
    /// Each wall time, in the order run.
    pub runs: Vec<f64>,
}

impl Cell {
    /// Fails if there are no samples.
    pub fn summarise(samples: &[Sample], statistic: Statistic) -> Result<Cell> {
        let peak_bytes = samples.iter().map(|run| run.peak_bytes).max().ok_or("not run")?;
        let runs: Vec<f64> = samples.iter().map(|run| run.seconds).collect();
        let (fastest, median, slowest) = least_median_greatest(runs.clone());
        let cpu_times = samples.iter().map(|run| run.cpu_seconds).collect();
        Ok(Cell {
            seconds: statistic.of(runs.clone()),
            spread: (slowest - fastest) / 2.0 / median,
            cpu_seconds: statistic.of(cpu_times),
            peak_bytes,
            runs,
        })
    }
}

fn least_median_greatest(mut values: Vec<f64>) -> (f64, f64, f64) {
    values.sort_by(f64::total_cmp);
    let last = values.len() - 1;
    let median = f64::midpoint(values[last / 2], values[last.div_ceil(2)]);
    (values[0], median, values[last])
}

fn geometric_mean(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len() as f64;
    (values.map(f64::ln).sum::<f64>() / count).exp()
}

/// One program on every engine, in the engines' order.
#[derive(Debug, Clone)]
pub struct Row {
    /// The program's name.
    pub name: String,
    /// The name of its suite.
    pub suite: String,
    /// The measurements, or why there are none.
    pub cells: Vec<Result<Cell>>,
    /// Whether the engine printed something else than the reference did on each of its runs.
    pub differs: Vec<bool>,
}

impl Row {
    /// How many times as fast `engine` is as `peer`, if both finished.
    pub fn speed(&self, engine: usize, peer: usize) -> Option<f64> {
        let (engine, peer) = self.both(engine, peer)?;
        Some(peer.seconds / engine.seconds)
    }

    fn both(&self, engine: usize, peer: usize) -> Option<(&Cell, &Cell)> {
        self.cells[engine].as_ref().ok().zip(self.cells[peer].as_ref().ok())
    }
}

/// One engine against another, over the programs that both finished.
#[derive(Debug)]
pub struct Comparison<'a> {
    /// The engine being judged.
    pub engine: &'a str,
    /// What it is compared with.
    pub peer: &'a str,
    /// How many programs count.
    pub programs: usize,
    /// The geometric mean of how many times as fast the engine is.
    pub speed: f64,
    /// The same by processor time, which counts the compiler threads too.
    pub cpu_speed: f64,
    /// The geometric mean of its peak memory over the peer's.
    pub memory: f64,
    /// The lowest speed, and its program.
    pub worst: (f64, &'a str),
}

/// A whole comparison.
#[derive(Debug)]
pub struct Results {
    /// The columns.
    pub engines: Vec<Engine>,
    /// The programs.
    pub rows: Vec<Row>,
    /// How the times were chosen.
    pub statistic: Statistic,
}

impl Results {
    /// The name and the results of each suite.
    pub fn suites(&self) -> Vec<(&str, Results)> {
        let only = |rows: &[Row]| Results { engines: self.engines.clone(), rows: rows.to_vec(), ..*self };
        self.rows
            .chunk_by(|a, b| a.suite == b.suite)
            .map(|rows| (rows[0].suite.as_str(), only(rows)))
            .collect()
    }

    /// The engine that speeds are relative to: the first that is not ours.
    pub fn reference(&self) -> usize {
        self.engines.iter().position(|engine| !engine.ours).unwrap_or(0)
    }

    /// Compares two engines, unless no program finished on both.
    pub fn compare(&self, engine: usize, peer: usize) -> Option<Comparison<'_>> {
        let speeds: Vec<_> =
            self.rows.iter().filter_map(|row| Some((row.speed(engine, peer)?, row.name.as_str()))).collect();
        let cells: Vec<_> = self.rows.iter().filter_map(|row| row.both(engine, peer)).collect();
        let memory = cells.iter().map(|(a, b)| a.peak_bytes as f64 / b.peak_bytes as f64);
        let cpu_speeds = cells.iter().map(|(a, b)| b.cpu_seconds.max(CPU_TICK) / a.cpu_seconds.max(CPU_TICK));
        Some(Comparison {
            engine: &self.engines[engine].name,
            peer: &self.engines[peer].name,
            programs: speeds.len(),
            worst: *speeds.iter().min_by(|a, b| a.0.total_cmp(&b.0))?,
            speed: geometric_mean(speeds.iter().map(|(speed, _)| *speed)),
            cpu_speed: geometric_mean(cpu_speeds),
            memory: geometric_mean(memory),
        })
    }

    /// Each of our engines against each of the others.
    pub fn comparisons(&self) -> Vec<Comparison<'_>> {
        let side = |ours| (0..self.engines.len()).filter(move |&i| self.engines[i].ours == ours);
        side(true).flat_map(|engine| side(false).filter_map(move |peer| self.compare(engine, peer))).collect()
    }

    /// Whether one of our engines failed a program.
    pub fn we_failed(&self) -> bool {
        let mut cells = self.rows.iter().flat_map(|row| row.cells.iter().zip(&self.engines));
        cells.any(|(cell, engine)| engine.ours && cell.is_err())
    }
}
