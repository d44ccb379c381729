//! The geometry of the overview's chart. Widths are percentages, so it fits any screen and its text keeps its size.

use mortise_identity::management::SignInDay;
use serde_json::{Value, json};

/// In pixels: where the axis lies, and how far the highest line is above it.
const BASELINE: f64 = 188.0;
const HEIGHT: f64 = 176.0;
const LINES: i64 = 4;
/// The share of a day's width that each of its two bars takes.
const BAR: f64 = 0.32;
const MONTHS: [&str; 12] = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];

pub fn draw(days: &[SignInDay]) -> Value {
    let step = step_for(days.iter().map(|day| day.succeeded.max(day.failed)).max().unwrap_or(0));
    let height_of = |count: i64| count as f64 * HEIGHT / (step * LINES) as f64;
    let slot = 100.0 / days.len().max(1) as f64;
    let bar = |count: i64, x: f64| {
        // One failure among thousands of sign-ins still shows.
        let height = if count == 0 { 0.0 } else { height_of(count).max(2.0) };
        json!({ "count": count, "x": short(x), "y": short(BASELINE - height), "height": short(height) })
    };
    let mut columns = Vec::new();
    for (index, day) in days.iter().enumerate() {
        let middle = (index as f64 + 0.5) * slot;
        columns.push(json!({
            "label": label_of(day),
            "middle": short(middle),
            "succeeded": bar(day.succeeded, middle - slot * (BAR + 0.02)),
            "failed": bar(day.failed, middle + slot * 0.02),
        }));
    }
    let line = |count: i64| json!({ "count": count, "y": short(BASELINE - height_of(count)) });
    let lines: Vec<Value> = (0..=LINES).map(|index| line(index * step)).collect();
    let succeeded: i64 = days.iter().map(|day| day.succeeded).sum();
    let failed: i64 = days.iter().map(|day| day.failed).sum();
    json!({ "days": columns, "lines": lines, "bar_width": short(slot * BAR), "succeeded": succeeded, "failed": failed })
}

/// The least round distance between lines at which the highest bar fits.
fn step_for(most: i64) -> i64 {
    let mut steps = (0..15).flat_map(|power| [1, 2, 5].map(|digit: i64| digit * 10_i64.pow(power)));
    steps.find(|step| step * LINES >= most).unwrap_or(most)
}

fn short(number: f64) -> String {
    format!("{number:.2}")
}

/// Such as "3 May".
fn label_of(day: &SignInDay) -> String {
    let date = day.start.to_string();
    let number = |start: usize| date.get(start..start + 2).and_then(|digits| digits.parse::<usize>().ok()).unwrap_or(1);
    format!("{} {}", number(8), MONTHS.get(number(5).saturating_sub(1)).copied().unwrap_or_default())
}
