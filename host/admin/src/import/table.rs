//! Reads CSV as spreadsheets save it, and writes it so that they take no cell for a formula.

use csv::{Reader, ReaderBuilder, StringRecord};
use serde_json::Value;

use super::record::field_of;
use super::values::trimmed;
use super::{UserFile, leave_out};

/// Of the delimiters that fit a header equally well, the last is taken.
const DELIMITERS: [u8; 4] = *b"|\t;,";
/// How many lines are searched for the header, which a title may precede.
const MAX_HEADER_LINE: usize = 50;
/// How database tools write a missing value.
const NULLS: [&str; 2] = ["NULL", "\\N"];

fn reader(text: &str, delimiter: u8) -> Reader<&[u8]> {
    ReaderBuilder::new().has_headers(false).flexible(true).delimiter(delimiter).from_reader(text.as_bytes())
}

/// How much a line looks like a header. The fields are compared in their order.
#[derive(Default, PartialEq, Eq, PartialOrd, Ord)]
struct HeaderScore {
    /// How many cells name a field. Zero unless one of them is the username or the email address.
    known_fields: usize,
    cells: usize,
}

fn header_score(line: &str, delimiter: u8) -> HeaderScore {
    let Some(Ok(cells)) = reader(line, delimiter).into_records().next() else { return HeaderScore::default() };
    let fields: Vec<&str> = cells.iter().filter_map(field_of).collect();
    let has_login = fields.contains(&"username") || fields.contains(&"email");
    HeaderScore { known_fields: if has_login { fields.len() } else { 0 }, cells: cells.len() }
}

struct Table<'a> {
    /// The text from the header on.
    text: &'a str,
    lines_above: usize,
    delimiter: u8,
}

/// The header is the first of the lines that name the most fields.
fn find_table(text: &str) -> Option<Table<'_>> {
    let mut best = None;
    let mut most_fields = 0;
    let mut offset = 0;
    for (index, line) in text.split_inclusive('\n').take(MAX_HEADER_LINE).enumerate() {
        let delimiter = DELIMITERS.into_iter().max_by_key(|delimiter| header_score(line, *delimiter))?;
        let known_fields = header_score(line, delimiter).known_fields;
        if known_fields > most_fields {
            best = Some(Table { text: &text[offset..], lines_above: index, delimiter });
            most_fields = known_fields;
        }
        offset += line.len();
    }
    best
}

pub(super) fn read(text: &str, file: &mut UserFile) -> Result<(), String> {
    let table =
        find_table(text).ok_or("is neither JSON nor a table whose header has a column `username` or `email`")?;
    for (index, line) in text.lines().take(table.lines_above).enumerate() {
        if !trimmed(line).is_empty() {
            leave_out(&mut file.left_out, "text above the header", &format!("line {}", index + 1));
        }
    }

    let mut rows = reader(table.text, table.delimiter);
    let mut cells = StringRecord::new();
    rows.read_record(&mut cells).map_err(invalid_csv)?;
    let header: Vec<String> = cells.iter().map(|name| trimmed(name).to_owned()).collect();

    loop {
        let start = rows.position().clone();
        if !rows.read_record(&mut cells).map_err(invalid_csv)? {
            return Ok(());
        }
        let raw = table.text.get(start.byte() as usize..rows.position().byte() as usize).unwrap_or_default();
        let empty_lines = raw.bytes().take_while(|byte| *byte == b'\n').count();
        let place = format!("line {}", table.lines_above + start.line() as usize + empty_lines);

        // An unclosed quotation takes in the rows after it, so skipping this row would lose those too.
        if raw.trim().contains('\n') && raw.matches('"').count() % 2 == 1 {
            return Err(format!("has a quotation mark on {place} that is never closed"));
        }

        let is_repeated_header = cells.iter().map(trimmed).eq(header.iter().map(String::as_str));
        let is_empty = cells.iter().all(|cell| trimmed(cell).is_empty());
        if is_repeated_header || is_empty {
            continue;
        }
        match fields_of_row(&header, &cells) {
            Ok(fields) => file.add(place, fields),
            Err(problem) => file.add_invalid(place, problem),
        }
    }
}

fn invalid_csv(error: csv::Error) -> String {
    format!("is not valid CSV: {error}")
}

fn fields_of_row(header: &[String], cells: &StringRecord) -> Result<Vec<(String, Value)>, String> {
    check_width(header, cells)?;

    let id_column = header.iter().position(|name| field_of(name) == Some("id"));
    let id = trimmed(id_column.and_then(|column| cells.get(column)).unwrap_or_default());
    if is_rewritten_number(id) {
        return Err("has an id that a spreadsheet has rewritten as a number; format that column as text".to_owned());
    }

    // Auth0 puts an apostrophe before every string.
    let is_from_auth0 = id.contains('|') && id.starts_with('\'') && !needs_escape(&id[1..]);
    let mut fields = Vec::new();
    for (name, cell) in header.iter().zip(cells.iter()) {
        if NULLS.contains(&trimmed(cell)) {
            continue;
        }
        let text = match trimmed(cell).strip_prefix('\'') {
            Some(rest) if is_from_auth0 => rest.to_owned(),
            _ => unescape(trimmed(unquoted(cell))),
        };
        fields.push((name.clone(), Value::String(text)));
    }
    Ok(fields)
}

/// Empty cells at the end of the header or of a row do not count.
fn check_width(header: &[String], cells: &StringRecord) -> Result<(), String> {
    let width = header.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
    if cells.len() < width {
        return Err(format!("has only {} of the header's {width} cells", cells.len()));
    }
    if cells.iter().skip(width).any(|cell| !trimmed(cell).is_empty()) {
        return Err(format!("has more than the header's {width} cells; put a value with a separator in it in quotes"));
    }
    Ok(())
}

/// `1.23457E+17` has lost digits, and `12.0` would be another `sub` than `12`.
fn is_rewritten_number(id: &str) -> bool {
    (id.contains("E+") || id.contains("e+") || id.ends_with(".0")) && id.replace(',', ".").parse::<f64>().is_ok()
}

/// After `, ` a CSV reader takes quotation marks for part of the value.
fn unquoted(cell: &str) -> &str {
    cell.strip_prefix(" \"").and_then(|rest| rest.strip_suffix('"')).unwrap_or(cell)
}

/// Whether a spreadsheet would take it for a formula, or an import for a null, a quoted or an escaped value.
fn needs_escape(text: &str) -> bool {
    let text = trimmed(text);
    text.starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠', '\'', '"']) || NULLS.contains(&text)
}

/// Puts an apostrophe before what could be misread. A spreadsheet whose delimiter is `;` starts a new cell after each
/// `;`, so each part between them is escaped.
pub(super) fn escape(text: &str) -> String {
    text.split(';').map(escape_part).collect::<Vec<_>>().join(";")
}

fn escape_part(part: &str) -> String {
    if needs_escape(part) { format!("'{part}") } else { part.to_owned() }
}

pub(super) fn unescape(text: &str) -> String {
    text.split(';').map(unescape_part).collect::<Vec<_>>().join(";")
}

fn unescape_part(part: &str) -> &str {
    match part.strip_prefix('\'') {
        Some(rest) if needs_escape(rest) => rest,
        _ => part,
    }
}

/// One line of CSV. A value that is not a string is written as JSON.
pub(crate) fn row(values: &[Value]) -> String {
    let cells: Vec<String> = values.iter().map(quoted_cell).collect();
    format!("{}\r\n", cells.join(","))
}

fn quoted_cell(value: &Value) -> String {
    let text = match value {
        Value::Null => String::new(),
        Value::String(text) => escape(text),
        other => escape(&other.to_string()),
    };
    format!("\"{}\"", text.replace('"', "\"\""))
}
