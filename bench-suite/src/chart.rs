//! The results as an SVG bar chart.
//!
//! Bars show ratios, so the axis is logarithmic and they start at the reference's 1x:
//! twice as slow reaches as far left as twice as fast reaches right.

use crate::report::printable;
use crate::results::{Results, Row};

const WIDTH: f64 = 860.0;
const MARGIN: f64 = 20.0;
const PLOT_LEFT: f64 = 230.0;
const PLOT_RIGHT: f64 = WIDTH - 60.0;
const PLOT_TOP: f64 = 90.0;
/// The height of a bar.
const BAR: f64 = 11.0;
/// The space between two groups of bars.
const GAP: f64 = 10.0;
/// The width of one engine in the legend.
const LEGEND_ENTRY: f64 = 150.0;
const LONGEST_NAME: usize = 22;
/// Distinct under the common kinds of colour blindness.
const COLOURS: [&str; 3] = ["#0072b2", "#56b4e9", "#e69f00"];

/// A label, and a speed for each bar beside it.
type Group = (String, Vec<Option<f64>>);

/// The powers of two at the axis's ends.
struct Axis {
    low: i32,
    high: i32,
}

impl Axis {
    fn spanning(groups: &[Group]) -> Axis {
        let speeds = groups.iter().flat_map(|(_, speeds)| speeds.iter().flatten());
        let mut axis = Axis { low: 0, high: 1 };
        for speed in speeds {
            axis.low = axis.low.min(speed.log2().floor() as i32);
            axis.high = axis.high.max(speed.log2().ceil() as i32);
        }
        axis
    }

    fn x(&self, speed: f64) -> f64 {
        let share = (speed.log2() - f64::from(self.low)) / f64::from(self.high - self.low);
        PLOT_LEFT + share * (PLOT_RIGHT - PLOT_LEFT)
    }
}

struct Svg(String);

impl Svg {
    fn text(&mut self, (x, y): (f64, f64), size: u32, anchor: &str, text: &str) {
        let text = printable(text).replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
        self.0 +=
            &format!("<text x='{x:.1}' y='{y:.1}' font-size='{size}' text-anchor='{anchor}'>{text}</text>\n");
    }

    fn rect(&mut self, (x, y): (f64, f64), (width, height): (f64, f64), colour: &str) {
        self.0 += &format!(
            "<rect x='{x:.1}' y='{y:.1}' width='{width:.1}' height='{height:.1}' fill='{colour}'/>\n"
        );
    }

    /// The title and the legend.
    fn heading(&mut self, results: &Results) {
        let version = &results.engines[results.reference()].version;
        self.text((MARGIN, 26.0), 16, "start", &format!("Speed relative to {version} (higher is faster)"));
        for (place, (engine, colour)) in drawn_engines(results).zip(COLOURS.iter().cycle()).enumerate() {
            let x = MARGIN + LEGEND_ENTRY * place as f64;
            self.rect((x, 41.0), (BAR, BAR), colour);
            self.text((x + BAR + 6.0, 51.0), 12, "start", &results.engines[engine].name);
        }
    }

    fn grid(&mut self, axis: &Axis, bottom: f64) {
        for power in axis.low..=axis.high {
            let x = axis.x(2f64.powi(power));
            let colour = if power == 0 { "#444444" } else { "#e4e4e4" };
            let fraction = if power < 0 { "1/" } else { "" };
            let label = format!("{fraction}{}x", 2f64.powi(power.abs()));
            self.rect((x - 0.5, PLOT_TOP - 6.0), (1.0, bottom - PLOT_TOP), colour);
            self.text((x, PLOT_TOP - 12.0), 11, "middle", &label);
        }
    }

    fn bar(&mut self, axis: &Axis, y: f64, speed: Option<f64>, colour: &str) {
        let origin = axis.x(1.0);
        let Some(speed) = speed else {
            return self.text((origin + 4.0, y + BAR - 2.0), 10, "start", "no result");
        };
        let end = axis.x(speed);
        let (x, anchor) = if speed < 1.0 { (end - 4.0, "end") } else { (end + 4.0, "start") };
        self.rect((end.min(origin), y), ((end - origin).abs().max(1.0), BAR - 1.0), colour);
        self.text((x, y + BAR - 2.0), 10, anchor, &format!("{speed:.2}"));
    }
}

fn shortened(name: &str) -> String {
    if name.chars().count() <= LONGEST_NAME {
        return name.into();
    }
    name.chars().take(LONGEST_NAME - 1).chain(['…']).collect()
}

/// The engines that get bars: all but the reference.
fn drawn_engines(results: &Results) -> impl Iterator<Item = usize> {
    (0..results.engines.len()).filter(|&engine| engine != results.reference())
}

fn programs_of(results: &Results) -> Vec<Group> {
    let speeds =
        |row: &Row| drawn_engines(results).map(|engine| row.speed(engine, results.reference())).collect();
    results.rows.iter().map(|row| (row.name.clone(), speeds(row))).collect()
}

fn mean_of(results: &Results, label: String) -> Group {
    let mean = |engine| Some(results.compare(engine, results.reference())?.speed);
    (label, drawn_engines(results).map(mean).collect())
}

/// Draws each engine's speed relative to the reference: a group per program, then the means.
pub fn svg(results: &Results) -> String {
    draw(results, programs_of(results), vec![mean_of(results, "geometric mean".into())])
}

/// Draws the programs of the first suite, and then the means of each suite.
pub fn overview(results: &Results) -> String {
    let suites = results.suites();
    let programs = suites.first().map(|(_, first)| programs_of(first)).unwrap_or_default();
    let means = suites.iter().map(|(name, suite)| mean_of(suite, format!("{name}, mean")));
    draw(results, programs, means.collect())
}

fn draw(results: &Results, programs: Vec<Group>, means: Vec<Group>) -> String {
    let mean_count = means.len() as f64;
    let groups = [programs, means].concat();
    let axis = Axis::spanning(&groups);
    let pitch = BAR * drawn_engines(results).count() as f64 + GAP;
    let bottom = PLOT_TOP + pitch * groups.len() as f64;
    let height = bottom + GAP;
    let mut svg = Svg(format!(
        "<svg xmlns='http://www.w3.org/2000/svg' width='{WIDTH}' height='{height}' \
         viewBox='0 0 {WIDTH} {height}' font-family='sans-serif' fill='#222222' stroke='none'>\n"
    ));
    svg.rect((0.0, 0.0), (WIDTH, height), "#ffffff");
    svg.rect((0.0, bottom - pitch * mean_count - GAP / 2.0), (WIDTH, pitch * mean_count), "#f2f2f2");
    svg.heading(results);
    svg.grid(&axis, bottom);
    for (place, (name, speeds)) in groups.iter().enumerate() {
        let top = PLOT_TOP + pitch * place as f64;
        svg.text((MARGIN, top + (pitch - GAP) / 2.0 + 4.0), 12, "start", &shortened(name));
        for (bar, (&speed, colour)) in speeds.iter().zip(COLOURS.iter().cycle()).enumerate() {
            svg.bar(&axis, top + BAR * bar as f64, speed, colour);
        }
    }
    svg.0 + "</svg>\n"
}
