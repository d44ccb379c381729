//! Decodes a file, as an editor, a shell or a spreadsheet saved it, to plain text.

use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, SeekFrom, Write};

use tempfile::SpooledTempFile;

use super::spool::{SpoolError, temporary_file};

/// The longest row of a table, or line of JSON Lines.
pub(super) const MAX_ROW_BYTES: usize = 16 << 20;

const CHUNK_BYTES: u64 = 64 << 10;
/// In UTF-8 and in UTF-16.
const MAX_CHARACTER_BYTES: usize = 4;
const BYTE_ORDER_MARK: char = '\u{feff}';
const CTRL_Z: char = '\u{1a}';
const FENCE: &str = "```";

/// UTF-8 that can be read more than once. Every line ends in `\n`, and has the number that it has in the file.
pub(super) struct Text {
    file: SpooledTempFile,
    /// The first few characters after any white space.
    start: String,
}

impl Text {
    pub(super) fn decode(mut input: impl Read) -> Result<Self, String> {
        let mut bytes = Vec::new();
        let mut has_more = read_chunk(&mut input, &mut bytes)?;
        let encoding = Encoding::detect(&bytes)?;

        let mut cleaner = Cleaner::default();
        let mut writer = TextWriter::new();
        while has_more {
            // What remains is a character that the next chunk completes, or else is no text.
            let decoded = encoding.take_text(&mut bytes);
            writer.write(cleaner.clean(&decoded).as_bytes())?;
            has_more = bytes.len() < MAX_CHARACTER_BYTES && read_chunk(&mut input, &mut bytes)?;
        }
        if !bytes.is_empty() {
            return Err(encoding.refusal(cleaner.ended_lines + 1));
        }

        let mut text = writer.finish()?;
        if is_wrapping(text.start.as_bytes()) {
            return Ok(text.without_wrapping()?);
        }
        Ok(text)
    }

    /// The first that is not white space.
    pub(super) fn first_character(&self) -> Option<char> {
        self.start.chars().next()
    }

    /// Reads from the byte at `offset` on.
    pub(super) fn reader(&mut self, offset: usize) -> Result<BufReader<&mut SpooledTempFile>, SpoolError> {
        self.file.seek(SeekFrom::Start(offset as u64)).map_err(SpoolError)?;
        Ok(BufReader::new(&mut self.file))
    }

    /// Each line with its `\n`. Stop at the first error.
    pub(super) fn lines(&mut self) -> Result<impl Iterator<Item = Result<String, String>>, SpoolError> {
        let mut reader = self.reader(0)?;
        Ok((1..).map_while(move |number| read_line(&mut reader, number).transpose()))
    }

    /// Blanks the Markdown fence or the `//` comments around what was pasted from somewhere.
    fn without_wrapping(&mut self) -> Result<Self, SpoolError> {
        let mut reader = self.reader(0)?;
        let mut writer = TextWriter::new();
        let mut is_new_line = true;
        let mut is_blanked = false;
        loop {
            // A line comes in pieces, since a whole file of JSON can be on one.
            let mut piece = Vec::new();
            reader.by_ref().take(CHUNK_BYTES).read_until(b'\n', &mut piece).map_err(SpoolError)?;
            if piece.is_empty() {
                return writer.finish();
            }

            if is_new_line {
                is_blanked = is_wrapping(&piece);
            }
            is_new_line = piece.ends_with(b"\n");
            if !is_blanked {
                writer.write(&piece)?;
            } else if is_new_line {
                writer.write(b"\n")?;
            }
        }
    }
}

/// Appends to `bytes`, and returns whether there was anything.
fn read_chunk(input: &mut impl Read, bytes: &mut Vec<u8>) -> Result<bool, String> {
    let length = input.take(CHUNK_BYTES).read_to_end(bytes).map_err(|cause| format!("cannot be read: {cause}"))?;
    Ok(length > 0)
}

fn read_line(reader: &mut impl BufRead, number: usize) -> Result<Option<String>, String> {
    let mut line = Vec::new();
    reader.take(MAX_ROW_BYTES as u64 + 1).read_until(b'\n', &mut line).map_err(SpoolError)?;
    if line.len() > MAX_ROW_BYTES {
        return Err(format!("has more than {} MiB on line {number}", MAX_ROW_BYTES >> 20));
    }
    if line.is_empty() {
        return Ok(None);
    }
    Ok(Some(String::from_utf8(line).map_err(|error| SpoolError(io::Error::other(error)))?))
}

fn is_wrapping(line: &[u8]) -> bool {
    line.starts_with(FENCE.as_bytes()) || line.starts_with(b"//")
}

/// The longest start of `bytes` that is UTF-8.
fn valid_start(bytes: &[u8]) -> &str {
    bytes.utf8_chunks().next().map_or("", |chunk| chunk.valid())
}

#[derive(Clone, Copy)]
enum Encoding {
    Utf8,
    Utf16(fn([u8; 2]) -> u16),
}

impl Encoding {
    fn detect(start: &[u8]) -> Result<Self, String> {
        match start {
            [0x1f, 0x8b, ..] => Err("is compressed with gzip; unpack it first".to_owned()),
            [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] => {
                Err("is a workbook or a ZIP archive; save it as CSV in UTF-8".to_owned())
            }
            [0xff, 0xfe, ..] | [_, 0, ..] => Ok(Self::Utf16(u16::from_le_bytes)),
            [0xfe, 0xff, ..] | [0, _, ..] => Ok(Self::Utf16(u16::from_be_bytes)),
            _ => Ok(Self::Utf8),
        }
    }

    /// Removes as much text as there is from the start of `bytes`.
    fn take_text(self, bytes: &mut Vec<u8>) -> String {
        match self {
            Self::Utf8 => {
                let text = valid_start(bytes).to_owned();
                bytes.drain(..text.len());
                text
            }
            Self::Utf16(unit) => {
                let (pairs, _) = bytes.as_chunks::<2>();
                let characters = char::decode_utf16(pairs.iter().copied().map(unit)).map_while(Result::ok);
                let text: String = characters.take_while(|character| *character != '\0').collect();
                bytes.drain(..2 * text.encode_utf16().count());
                text
            }
        }
    }

    /// Legacy encodings are refused. They cannot be told apart, and a wrong guess would store misspelt names.
    fn refusal(self, line: usize) -> String {
        match self {
            Self::Utf8 => {
                format!("is not in UTF-8 or UTF-16 (see line {line}), but perhaps in Windows-1252; save it as UTF-8")
            }
            Self::Utf16(_) => "is not text in UTF-8 or UTF-16; save it as UTF-8".to_owned(),
        }
    }
}

/// Makes all line endings `\n`. It also drops the byte-order mark with which each of several concatenated files begins,
/// and the Ctrl-Z with which DOS ends a file.
#[derive(Default)]
struct Cleaner {
    previous: Option<char>,
    /// How many Ctrl-Z are held back until something follows them.
    held_back: usize,
    ended_lines: usize,
}

impl Cleaner {
    fn clean(&mut self, chunk: &str) -> String {
        let mut clean = String::with_capacity(chunk.len());
        for character in chunk.chars() {
            if character == BYTE_ORDER_MARK && matches!(self.previous, None | Some('\r' | '\n')) {
                continue;
            }
            let previous = self.previous.replace(character);
            if character == CTRL_Z {
                self.held_back += 1;
                continue;
            }

            if self.held_back > 0 {
                clean.extend(std::iter::repeat_n(CTRL_Z, self.held_back));
                self.held_back = 0;
            }
            match character {
                '\n' if previous == Some('\r') => {}
                '\n' | '\r' => {
                    clean.push('\n');
                    self.ended_lines += 1;
                }
                _ => clean.push(character),
            }
        }
        clean
    }
}

struct TextWriter {
    file: BufWriter<SpooledTempFile>,
    start: String,
}

impl TextWriter {
    fn new() -> Self {
        Self { file: BufWriter::new(temporary_file()), start: String::new() }
    }

    fn write(&mut self, bytes: &[u8]) -> Result<(), SpoolError> {
        if self.start.len() < FENCE.len() {
            let text = valid_start(bytes);
            let text = if self.start.is_empty() { text.trim_start() } else { text };
            self.start.extend(text.chars().take(FENCE.len()));
        }
        self.file.write_all(bytes).map_err(SpoolError)
    }

    fn finish(self) -> Result<Text, SpoolError> {
        let file = self.file.into_inner().map_err(|error| SpoolError(error.into_error()))?;
        Ok(Text { file, start: self.start })
    }
}
