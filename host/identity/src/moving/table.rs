//! CSV: read as spreadsheets save it, and written so that they run nothing in it.

use csv::{Reader, ReaderBuilder, StringRecord};
use serde_json::Value;

use super::record::field_of;
use super::values::trimmed;
use super::{UserFile, leave_out};

/// Of those that fit equally well, the last is taken.
const DELIMITERS: [u8; 4] = *b"|\t;,";
/// How many lines a title may take, with the header.
const HEADER_WITHIN: usize = 50;
/// How database tools write a missing value.
const NULLS: [&str; 2] = ["NULL", "\\N"];

fn reader(text: &str, delimiter: u8) -> Reader<&[u8]> {
    ReaderBuilder::new().has_headers(false).flexible(true).delimiter(delimiter).from_reader(text.as_bytes())
}

/// How many of a line's cells name a field; none unless one is the username or the email address. Then how many it has.
fn rate_as_header(line: &str, delimiter: u8) -> (usize, usize) {
    let Some(Ok(cells)) = reader(line, delimiter).into_records().next() else { return (0, 0) };
    let fields: Vec<&str> = cells.iter().filter_map(field_of).collect();
    let has_login = fields.contains(&"username") || fields.contains(&"email");
    (if has_login { fields.len() } else { 0 }, cells.len())
}

/// The first of the lines that name the most fields: how many come before it, the text from it on, and the delimiter.
fn find_header(text: &str) -> Option<(usize, &str, u8)> {
    let (mut best, mut best_rating, mut offset) = (None, 0, 0_usize);
    for (index, line) in text.split_inclusive('\n').take(HEADER_WITHIN).enumerate() {
        let delimiter = DELIMITERS.into_iter().max_by_key(|delimiter| rate_as_header(line, *delimiter))?;
        let (rating, _) = rate_as_header(line, delimiter);
        if rating > best_rating {
            (best, best_rating) = (Some((index, &text[offset..], delimiter)), rating);
        }
        offset += line.len();
    }
    best
}

pub(super) fn read(text: &str, file: &mut UserFile) -> Result<(), String> {
    let (above, table, delimiter) =
        find_header(text).ok_or("is neither JSON nor a table whose header has a column `username` or `email`")?;
    for (number, _) in (1..=above).zip(text.lines()).filter(|(_, line)| !trimmed(line).is_empty()) {
        leave_out(&mut file.left_out, "text above the header", &format!("line {number}"));
    }
    let (mut rows, mut cells) = (reader(table, delimiter), StringRecord::new());
    let unreadable = |error: csv::Error| format!("is not valid CSV: {error}");
    rows.read_record(&mut cells).map_err(unreadable)?;
    let header: Vec<String> = cells.iter().map(|name| trimmed(name).to_owned()).collect();
    loop {
        let start = rows.position().clone();
        if !rows.read_record(&mut cells).map_err(unreadable)? {
            return Ok(());
        }
        let raw = table.get(start.byte() as usize..rows.position().byte() as usize).unwrap_or_default();
        let empty_lines = raw.bytes().take_while(|byte| *byte == b'\n').count();
        let place = format!("line {}", above + start.line() as usize + empty_lines);
        // It has swallowed the rows after it, so skipping this one would lose those too.
        if raw.trim().contains('\n') && raw.matches('"').count() % 2 == 1 {
            return Err(format!("has a quotation mark on {place} that is never closed"));
        }
        let is_repeated_header = cells.iter().map(trimmed).eq(header.iter().map(String::as_str));
        if !is_repeated_header && cells.iter().any(|cell| !trimmed(cell).is_empty()) {
            match fields_of_row(&header, &cells) {
                Ok(fields) => file.add(place, fields),
                Err(problem) => file.refuse(place, problem),
            }
        }
    }
}

fn fields_of_row(header: &[String], cells: &StringRecord) -> Result<Vec<(String, Value)>, String> {
    let (width, found) = (header.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1), cells.len());
    if found < width {
        return Err(format!("has only {found} of the header's {width} cells"));
    }
    if cells.iter().skip(width).any(|cell| !trimmed(cell).is_empty()) {
        return Err(format!("has more than the header's {width} cells; put a value with a separator in it in quotes"));
    }
    let is_id = |name: &str| field_of(name) == Some("id");
    let id = header.iter().zip(cells.iter()).find(|(name, _)| is_id(name)).map_or("", |(_, id)| trimmed(id));
    if is_rewritten_number(id) {
        return Err("has an id that a spreadsheet has rewritten as a number; format that column as text".to_owned());
    }
    // Auth0 puts an apostrophe before every string.
    let is_from_auth0 = id.contains('|') && id.starts_with('\'') && !needs_guard(&id[1..]);
    let mut fields = Vec::new();
    for (name, cell) in header.iter().zip(cells.iter()).filter(|(_, cell)| !NULLS.contains(&trimmed(cell))) {
        let text = match trimmed(cell).strip_prefix('\'') {
            Some(rest) if is_from_auth0 => rest.to_owned(),
            _ => unguarded(trimmed(unquoted(cell))),
        };
        fields.push((name.clone(), Value::String(text)));
    }
    Ok(fields)
}

/// `1.23457E+17` has lost digits, and `12.0` would be another `sub` than `12`.
fn is_rewritten_number(id: &str) -> bool {
    (id.contains("E+") || id.contains("e+") || id.ends_with(".0")) && id.replace(',', ".").parse::<f64>().is_ok()
}

/// After `, ` a CSV reader takes quotation marks for part of the value.
fn unquoted(cell: &str) -> &str {
    cell.strip_prefix(" \"").and_then(|rest| rest.strip_suffix('"')).unwrap_or(cell)
}

/// Whether a spreadsheet would take it for a formula, or the reader above for something else than it is.
fn needs_guard(text: &str) -> bool {
    let text = trimmed(text);
    text.starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠', '\'', '"']) || NULLS.contains(&text)
}

/// Where `;` separates cells, a spreadsheet starts a new one after each, so each part is guarded.
pub(super) fn guarded(text: &str) -> String {
    let guard = |part: &str| if needs_guard(part) { format!("'{part}") } else { part.to_owned() };
    text.split(';').map(guard).collect::<Vec<_>>().join(";")
}

pub(super) fn unguarded(text: &str) -> String {
    let parts = text.split(';').map(|part| part.strip_prefix('\'').filter(|rest| needs_guard(rest)).unwrap_or(part));
    parts.collect::<Vec<_>>().join(";")
}

/// One row. What is not a string is written as JSON.
pub(super) fn row(values: &[Value]) -> String {
    let cell = |value: &Value| match value {
        Value::Null => String::new(),
        Value::String(text) => guarded(text),
        other => guarded(&other.to_string()),
    };
    let cells: Vec<String> = values.iter().map(|value| format!("\"{}\"", cell(value).replace('"', "\"\""))).collect();
    format!("{}\r\n", cells.join(","))
}
