//! The geometry of the overview's chart. Widths are percentages, so it fits any screen and its text keeps its size.

use std::ops::Range;

use mortise_admin::SignInDay;
use serde_json::{Value, json};

/// In pixels: where the axis lies, and how far the highest line is above it.
const BASELINE: f64 = 188.0;
const HEIGHT: f64 = 176.0;
/// The number of grid lines above the axis.
const LINES: i64 = 4;
/// The share of a day's width that each of its two bars takes.
const BAR: f64 = 0.32;
/// The share of a day's width between its middle and each bar.
const GAP: f64 = 0.02;
/// In pixels, so that one failure among thousands of sign-ins still shows.
const MIN_BAR_HEIGHT: f64 = 2.0;
const MONTHS: [&str; 12] = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];

pub fn draw(days: &[SignInDay]) -> Value {
    let highest = days.iter().map(|day| day.succeeded.max(day.failed)).max().unwrap_or(0);
    let axis = Axis::for_highest(highest);
    let day_width = 100.0 / days.len().max(1) as f64;

    let mut columns = Vec::new();
    for (index, day) in days.iter().enumerate() {
        let middle = (index as f64 + 0.5) * day_width;
        columns.push(json!({
            "label": label_of(day),
            "middle": rounded(middle),
            "succeeded": axis.bar(day.succeeded, middle - day_width * (BAR + GAP)),
            "failed": axis.bar(day.failed, middle + day_width * GAP),
        }));
    }

    json!({
        "days": columns,
        "lines": axis.grid_lines(),
        "bar_width": rounded(day_width * BAR),
        "succeeded": days.iter().map(|day| day.succeeded).sum::<i64>(),
        "failed": days.iter().map(|day| day.failed).sum::<i64>(),
    })
}

/// The vertical axis.
struct Axis {
    /// The count between two grid lines.
    step: i64,
}

impl Axis {
    /// Takes the smallest round step (1, 2, 5, 10, 20, …) at which the highest bar fits.
    fn for_highest(count: i64) -> Self {
        let mut steps = (0..15).flat_map(|power| [1, 2, 5].map(|digit: i64| digit * 10_i64.pow(power)));
        Self { step: steps.find(|step| step * LINES >= count).unwrap_or(count) }
    }

    fn height_of(&self, count: i64) -> f64 {
        count as f64 * HEIGHT / (self.step * LINES) as f64
    }

    fn bar(&self, count: i64, x: f64) -> Value {
        let height = if count == 0 { 0.0 } else { self.height_of(count).max(MIN_BAR_HEIGHT) };
        json!({ "count": count, "x": rounded(x), "y": rounded(BASELINE - height), "height": rounded(height) })
    }

    fn grid_lines(&self) -> Vec<Value> {
        let counts = (0..=LINES).map(|line| line * self.step);
        counts.map(|count| json!({ "count": count, "y": rounded(BASELINE - self.height_of(count)) })).collect()
    }
}

fn rounded(number: f64) -> String {
    format!("{number:.2}")
}

/// Such as "3 May".
fn label_of(day: &SignInDay) -> String {
    let rfc_3339 = day.start.to_string();
    let month = number_at(&rfc_3339, 5..7);
    let day_of_month = number_at(&rfc_3339, 8..10);
    let month_name = MONTHS.get(month.saturating_sub(1)).copied().unwrap_or_default();
    format!("{day_of_month} {month_name}")
}

fn number_at(text: &str, range: Range<usize>) -> usize {
    text.get(range).and_then(|digits| digits.parse().ok()).unwrap_or(1)
}
