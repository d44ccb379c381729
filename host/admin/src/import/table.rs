//! Reads CSV as spreadsheets save it, and writes it so that they take no cell for a formula.

use std::io::{self, Read};

use csv::{Reader, ReaderBuilder, StringRecord};
use serde_json::Value;

use super::record::field_of;
use super::text::{MAX_ROW_BYTES, Text};
use super::values::trimmed;
use super::{Rows, leave_out};

/// Of the delimiters that fit a header equally well, the last is taken.
const DELIMITERS: [u8; 4] = *b"|\t;,";
/// How many lines are searched for the header, which a title may precede.
const MAX_HEADER_LINE: usize = 50;
/// How database tools write a missing value.
const NULLS: [&str; 2] = ["NULL", "\\N"];

fn reader<R: Read>(text: R, delimiter: u8) -> Reader<R> {
    ReaderBuilder::new().has_headers(false).flexible(true).delimiter(delimiter).from_reader(text)
}

/// How much a line looks like a header. The fields are compared in their order.
#[derive(Default, PartialEq, Eq, PartialOrd, Ord)]
struct HeaderScore {
    /// How many cells name a field. Zero unless one of them is the username or the email address.
    known_fields: usize,
    cells: usize,
}

fn header_score(line: &str, delimiter: u8) -> HeaderScore {
    let Some(Ok(cells)) = reader(line.as_bytes(), delimiter).into_records().next() else {
        return HeaderScore::default();
    };
    let fields: Vec<&str> = cells.iter().filter_map(field_of).collect();
    let has_login = fields.contains(&"username") || fields.contains(&"email");
    HeaderScore { known_fields: if has_login { fields.len() } else { 0 }, cells: cells.len() }
}

struct Table {
    /// Of the header, in bytes.
    offset: usize,
    lines_above: usize,
    delimiter: u8,
}

/// The header is the first of the lines that name the most fields.
fn find_table(text: &mut Text) -> Result<Table, String> {
    let mut best = None;
    let mut most_fields = 0;
    let mut offset = 0;
    for (index, line) in text.lines()?.take(MAX_HEADER_LINE).enumerate() {
        let line = line?;
        let Some(delimiter) = DELIMITERS.into_iter().max_by_key(|delimiter| header_score(&line, *delimiter)) else {
            break;
        };
        let known_fields = header_score(&line, delimiter).known_fields;
        if known_fields > most_fields {
            best = Some(Table { offset, lines_above: index, delimiter });
            most_fields = known_fields;
        }
        offset += line.len();
    }
    best.ok_or_else(|| "is neither JSON nor a table whose header has a column `username` or `email`".to_owned())
}

pub(super) fn read(text: &mut Text, rows: &mut Rows<'_>) -> Result<(), String> {
    let table = find_table(text)?;
    for (index, line) in text.lines()?.take(table.lines_above).enumerate() {
        if !trimmed(&line?).is_empty() {
            leave_out(&mut rows.left_out, "text above the header", &format!("line {}", index + 1));
        }
    }

    let mut csv = reader(Recorder { text: text.reader(table.offset)?, recorded: Vec::new() }, table.delimiter);
    let mut cells = StringRecord::new();
    read_row(&mut csv, &table, &mut cells)?;
    let header: Vec<String> = cells.iter().map(|name| trimmed(name).to_owned()).collect();

    while let Some(place) = read_row(&mut csv, &table, &mut cells)? {
        let is_repeated_header = cells.iter().map(trimmed).eq(header.iter().map(String::as_str));
        let is_empty = cells.iter().all(|cell| trimmed(cell).is_empty());
        if is_repeated_header || is_empty {
            continue;
        }
        match fields_of_row(&header, &cells) {
            Ok(fields) => rows.add(place, fields),
            Err(problem) => rows.add_invalid(place, problem),
        }
    }
    Ok(())
}

/// Keeps what has been read since the current row began, because the CSV reader gives only the cells.
struct Recorder<R> {
    text: R,
    recorded: Vec<u8>,
}

impl<R: Read> Read for Recorder<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.recorded.len() > MAX_ROW_BYTES {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        let length = self.text.read(buffer)?;
        self.recorded.extend_from_slice(&buffer[..length]);
        Ok(length)
    }
}

/// Reads the next row into `cells`, and returns its place. `None` when there are no more.
fn read_row<R: Read>(
    csv: &mut Reader<Recorder<R>>,
    table: &Table,
    cells: &mut StringRecord,
) -> Result<Option<String>, String> {
    let start = csv.position().clone();
    let outcome = csv.read_record(cells);
    let length = (csv.position().byte() - start.byte()) as usize;

    let recorded = &mut csv.get_mut().recorded;
    let empty_lines = recorded.iter().take_while(|byte| **byte == b'\n').count();
    let place = format!("line {}", table.lines_above + start.line() as usize + empty_lines);
    match outcome {
        Ok(true) => {}
        Ok(false) => return Ok(None),
        Err(_) if recorded.len() > MAX_ROW_BYTES => {
            let limit = MAX_ROW_BYTES >> 20;
            return Err(format!("has a quotation mark on {place} that is never closed, or a row of over {limit} MiB"));
        }
        Err(error) => return Err(format!("is not valid CSV: {error}")),
    }

    // An unclosed quotation takes in the rows after it, so skipping this row would lose those too.
    let raw = &recorded[..length.min(recorded.len())];
    let quotation_marks = raw.iter().filter(|byte| **byte == b'"').count();
    if raw.trim_ascii().contains(&b'\n') && quotation_marks % 2 == 1 {
        return Err(format!("has a quotation mark on {place} that is never closed"));
    }
    let length = raw.len();
    recorded.drain(..length);
    Ok(Some(place))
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
