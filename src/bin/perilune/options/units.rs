//! Sizes and times as people write them, such as `64M` and `500ms`.

use std::time::Duration;

/// A positive number times the value of the unit after it.
fn quantity(text: &str, unit_value: impl FnOnce(&str) -> Option<f64>) -> Option<f64> {
    let (number, unit) = text.split_at(text.find(|c: char| c.is_alphabetic()).unwrap_or(text.len()));
    let value = number.trim().parse::<f64>().ok()? * unit_value(&unit.to_ascii_lowercase())?;
    (value > 0.0).then_some(value)
}

/// In bytes.
pub fn size(text: &str) -> Option<usize> {
    let bytes = quantity(text, |unit| match unit {
        "" | "b" => Some(1.0),
        "k" | "kb" | "kib" => Some(1024.0),
        "m" | "mb" | "mib" => Some(1024f64.powi(2)),
        "g" | "gb" | "gib" => Some(1024f64.powi(3)),
        _ => None,
    });
    bytes.map(|bytes| bytes as usize)
}

pub fn time(text: &str) -> Option<Duration> {
    let seconds = quantity(text, |unit| match unit {
        "ms" => Some(0.001),
        "" | "s" => Some(1.0),
        "m" | "min" => Some(60.0),
        "h" => Some(3600.0),
        _ => None,
    });
    Duration::try_from_secs_f64(seconds?).ok()
}
