//! The backup file. It is JSON Lines: a header; for each table a heading and then its rows, as arrays; and an end
//! mark, which holds the SHA-256 of all that comes before it.

use std::io::{BufRead, Read, Write};

use aws_lc_rs::digest::{Context, SHA256};
use mortise_model::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::BackupError;
use crate::Error;

pub(super) const FORMAT: u32 = 1;
/// Far more than any row needs. It bounds the memory that reading a file which is not a backup can take.
const MAX_LINE_BYTES: u64 = 64 << 20;

/// What a backup says about itself.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct BackupHeader {
    /// The version of the file's format.
    pub mortise_backup: u32,
    pub schema: i64,
    pub created_at: Timestamp,
    /// The ids of the master keys that its secrets are encrypted under. The keys themselves are not in it.
    pub needs_master_keys: Vec<String>,
}

/// A line between the header and the end mark.
#[derive(Debug, PartialEq, Serialize)]
#[serde(untagged)]
pub(super) enum Line {
    Heading(Heading),
    Row(Vec<Value>),
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Heading {
    pub(super) table: String,
    pub(super) columns: Vec<String>,
}

fn end_mark(digest: Context) -> String {
    let hex: Vec<String> = digest.finish().as_ref().iter().map(|byte| format!("{byte:02x}")).collect();
    format!("{{\"end\":\"sha256:{}\"}}\n", hex.concat())
}

pub(super) struct BackupWriter<W> {
    output: W,
    digest: Context,
}

impl<W: Write> BackupWriter<W> {
    pub(super) fn new(output: W, header: &BackupHeader) -> Result<Self, BackupError> {
        let mut writer = Self { output, digest: Context::new(&SHA256) };
        writer.write(header)?;
        Ok(writer)
    }

    pub(super) fn write(&mut self, line: &impl Serialize) -> Result<(), BackupError> {
        let mut bytes = serde_json::to_vec(line).map_err(Error::from)?;
        bytes.push(b'\n');
        self.digest.update(&bytes);
        Ok(self.output.write_all(&bytes)?)
    }

    pub(super) fn finish(mut self) -> Result<(), BackupError> {
        self.output.write_all(end_mark(self.digest).as_bytes())?;
        Ok(self.output.flush()?)
    }
}

/// A backup whose header has been read.
pub struct BackupReader<R> {
    pub header: BackupHeader,
    input: R,
    digest: Context,
    pub(super) line_number: u64,
}

fn read_line(input: &mut impl BufRead) -> Result<Vec<u8>, BackupError> {
    let mut line = Vec::new();
    input.by_ref().take(MAX_LINE_BYTES).read_until(b'\n', &mut line)?;
    Ok(line)
}

impl<R: BufRead> BackupReader<R> {
    /// Refuses a file that is not a backup, and a backup from a newer release.
    pub fn open(mut input: R) -> Result<Self, BackupError> {
        let line = read_line(&mut input)?;
        let first: Value = serde_json::from_slice(&line).map_err(|_| BackupError::NotABackup)?;
        match first["mortise_backup"].as_u64() {
            Some(format) if format == u64::from(FORMAT) => {}
            Some(format) => return Err(BackupError::OtherFormat(format)),
            None => return Err(BackupError::NotABackup),
        }

        let header: BackupHeader = serde_json::from_value(first).map_err(|_| BackupError::Damaged(1))?;
        if header.schema > crate::migrations::LATEST {
            return Err(BackupError::NewerSchema { found: header.schema, known: crate::migrations::LATEST });
        }

        let mut digest = Context::new(&SHA256);
        digest.update(&line);
        Ok(Self { header, input, digest, line_number: 1 })
    }

    /// None only after an end mark that matches all that came before it.
    pub(super) fn next_line(&mut self) -> Result<Option<Line>, BackupError> {
        let line = read_line(&mut self.input)?;
        self.line_number += 1;
        if !line.ends_with(b"\n") {
            return Err(BackupError::Cut);
        }
        if line.starts_with(b"{\"end\":") {
            self.check_end(&line)?;
            return Ok(None);
        }

        self.digest.update(&line);
        let parsed = if line.starts_with(b"[") {
            serde_json::from_slice(&line).map(Line::Row)
        } else {
            serde_json::from_slice(&line).map(Line::Heading)
        };
        parsed.map(Some).map_err(|_| self.damaged())
    }

    /// The end mark must hold the checksum of all lines before it, and nothing may follow it.
    fn check_end(&mut self, line: &[u8]) -> Result<(), BackupError> {
        if line != end_mark(self.digest.clone()).as_bytes() || !self.input.fill_buf()?.is_empty() {
            return Err(BackupError::WrongChecksum);
        }
        Ok(())
    }

    pub(super) fn damaged(&self) -> BackupError {
        BackupError::Damaged(self.line_number)
    }
}

#[cfg(test)]
mod tests;
