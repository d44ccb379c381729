//! Keeps a file's entries in a temporary file, as one line of JSON each.

use std::io::{self, BufRead, BufReader, BufWriter, Seek, SeekFrom, Write};

use mortise_identity::ErrorKind;
use tempfile::SpooledTempFile;

use super::Entry;

/// Up to this size a temporary file stays in memory, so a small import needs no folder to write to.
const MAX_BYTES_IN_MEMORY: usize = 4 << 20;
const MAX_BATCH_ENTRIES: usize = 1000;
const MAX_BATCH_BYTES: u64 = 1 << 20;
/// Enough for most entries.
const ENTRY_BUFFER_BYTES: usize = 1024;

/// The file has no name, so nobody else can open it, and it goes when the process ends in any way.
pub(super) fn temporary_file() -> SpooledTempFile {
    SpooledTempFile::new(MAX_BYTES_IN_MEMORY)
}

/// A temporary file cannot be written or read.
#[derive(Debug)]
pub(super) struct SpoolError(pub(super) io::Error);

/// Worded to follow the name of the file that is imported.
impl From<SpoolError> for String {
    fn from(SpoolError(cause): SpoolError) -> Self {
        let folder = std::env::temp_dir();
        format!("needs a temporary file in {}, which failed ({cause}); set TMPDIR to another folder", folder.display())
    }
}

impl From<SpoolError> for mortise_identity::Error {
    fn from(error: SpoolError) -> Self {
        ErrorKind::Unavailable.because(format!("The import {}.", String::from(error)))
    }
}

/// Where an entry starts in its spool. Zero is the first.
pub(super) type Offset = u64;

pub(super) struct SpoolWriter {
    file: BufWriter<SpooledTempFile>,
    end: Offset,
    count: usize,
    failure: Option<io::Error>,
}

impl SpoolWriter {
    pub(super) fn new() -> Self {
        Self { file: BufWriter::new(temporary_file()), end: 0, count: 0, failure: None }
    }

    pub(super) fn count(&self) -> usize {
        self.count
    }

    /// A failure is kept for [`Self::finish`], because a JSON parser's callback cannot return one.
    pub(super) fn push(&mut self, entry: &Entry) -> Offset {
        let offset = self.end;
        self.count += 1;
        if self.failure.is_none() {
            self.failure = self.write(entry).err();
        }
        offset
    }

    fn write(&mut self, entry: &Entry) -> io::Result<()> {
        let mut line = serde_json::to_vec(entry)?;
        line.push(b'\n');
        self.end += line.len() as u64;
        self.file.write_all(&line)
    }

    pub(super) fn finish(self) -> Result<Spool, SpoolError> {
        if let Some(failure) = self.failure {
            return Err(SpoolError(failure));
        }
        let file = self.file.into_inner().map_err(|error| SpoolError(error.into_error()))?;
        Ok(Spool { file, end: self.end, count: self.count })
    }
}

pub(super) struct Spool {
    file: SpooledTempFile,
    end: Offset,
    count: usize,
}

impl Spool {
    pub(super) fn count(&self) -> usize {
        self.count
    }

    pub(super) fn get(&mut self, offset: Offset) -> Result<Entry, SpoolError> {
        self.file.seek(SeekFrom::Start(offset)).map_err(SpoolError)?;
        let (entry, _) = read_entry(&mut BufReader::with_capacity(ENTRY_BUFFER_BYTES, &mut self.file))?;
        Ok(entry)
    }

    /// The entries from `next` on, which it moves past them. `None` when there are no more.
    pub(super) fn next_batch(&mut self, next: &mut Offset) -> Result<Option<Vec<(Offset, Entry)>>, SpoolError> {
        let end = self.end.min(*next + MAX_BATCH_BYTES);
        self.file.seek(SeekFrom::Start(*next)).map_err(SpoolError)?;
        let mut lines = BufReader::new(&mut self.file);

        let mut batch = Vec::new();
        while *next < end && batch.len() < MAX_BATCH_ENTRIES {
            let (entry, length) = read_entry(&mut lines)?;
            batch.push((*next, entry));
            *next += length;
        }
        Ok(if batch.is_empty() { None } else { Some(batch) })
    }
}

/// The next entry, and how many bytes it took.
fn read_entry(lines: &mut impl BufRead) -> Result<(Entry, u64), SpoolError> {
    let mut line = Vec::new();
    lines.read_until(b'\n', &mut line).map_err(SpoolError)?;
    let entry = serde_json::from_slice(&line).map_err(|error| SpoolError(error.into()))?;
    Ok((entry, line.len() as u64))
}

/// A time as a number, because not every time that a file can give has a text form.
pub(super) mod as_millis {
    use mortise_model::Timestamp;
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    pub(crate) fn serialize<S: Serializer>(time: &Option<Timestamp>, serializer: S) -> Result<S::Ok, S::Error> {
        time.map(Timestamp::as_millis).serialize(serializer)
    }

    pub(crate) fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Timestamp>, D::Error> {
        Ok(Option::<i64>::deserialize(deserializer)?.map(Timestamp::from_millis))
    }
}

/// An object as a string, because inside an entry it could be nested deeper than the parser allows.
pub(super) mod as_text {
    use mortise_model::JsonObject;
    use serde::{Deserialize, Deserializer, Serializer, de, ser};

    pub(crate) fn serialize<S: Serializer>(object: &JsonObject, serializer: S) -> Result<S::Ok, S::Error> {
        let text = serde_json::to_string(object).map_err(<S::Error as ser::Error>::custom)?;
        serializer.serialize_str(&text)
    }

    pub(crate) fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<JsonObject, D::Error> {
        let text = String::deserialize(deserializer)?;
        serde_json::from_str(&text).map_err(<D::Error as de::Error>::custom)
    }
}
