//! Decodes a file, as an editor, a shell or a spreadsheet saved it, to plain text.

/// In the result every line ends in `\n`, and has the number that it has in the file.
pub(super) fn decode(bytes: &[u8]) -> Result<String, String> {
    let text = match bytes {
        [0x1f, 0x8b, ..] => return Err("is compressed with gzip; unpack it first".to_owned()),
        [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            return Err("is a workbook or a ZIP archive; save it as CSV in UTF-8".to_owned());
        }
        [0xff, 0xfe, ..] | [_, 0, ..] => from_utf16(bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, _, ..] => from_utf16(bytes, u16::from_be_bytes)?,
        _ => from_utf8(bytes)?,
    };

    // Concatenated files have a byte-order mark where each begins, and DOS ends a file with Ctrl-Z.
    let text = text.replace("\r\n", "\n").replace('\r', "\n").replace("\n\u{feff}", "\n");
    Ok(without_wrapping(text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}')))
}

/// Legacy encodings are refused. They cannot be told apart, and a wrong guess would store misspelt names.
fn from_utf8(bytes: &[u8]) -> Result<String, String> {
    std::str::from_utf8(bytes).map(str::to_owned).map_err(|error| {
        let line = bytes[..error.valid_up_to()].split(|byte| *byte == b'\n').count();
        format!("is not in UTF-8 or UTF-16 (see line {line}), but perhaps in Windows-1252; save it as UTF-8")
    })
}

fn from_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, String> {
    let (pairs, rest) = bytes.as_chunks::<2>();
    let units: Vec<u16> = pairs.iter().copied().map(unit).collect();
    match String::from_utf16(&units) {
        Ok(text) if rest.is_empty() && !text.contains('\0') => Ok(text),
        _ => Err("is not text in UTF-8 or UTF-16; save it as UTF-8".to_owned()),
    }
}

/// Blanks the Markdown fence or the `//` comments around what was pasted from somewhere.
fn without_wrapping(text: &str) -> String {
    if !is_wrapping(text.trim_start()) {
        return text.to_owned();
    }
    text.lines().map(|line| if is_wrapping(line) { "" } else { line }).collect::<Vec<_>>().join("\n")
}

fn is_wrapping(line: &str) -> bool {
    line.starts_with("```") || line.starts_with("//")
}
