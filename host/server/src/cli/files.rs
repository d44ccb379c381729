//! The files that commands read and write. `-` stands for standard input or output.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, BufWriter, Stdout, Write};
use std::os::unix::fs::{MetadataExt, fchown};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use tempfile::NamedTempFile;

pub fn open(path: &Path) -> Result<Box<dyn BufRead>> {
    if is_standard_stream(path) {
        return Ok(Box::new(io::stdin().lock()));
    }

    let file = File::open(path).with_context(|| unreadable(path))?;
    Ok(Box::new(BufReader::new(file)))
}

/// Where a command writes its result.
pub enum Output {
    Stdout(BufWriter<Stdout>),
    /// A new file that only its owner can read. It gets the name `path` once it is complete and on disk.
    File {
        writer: BufWriter<NamedTempFile>,
        path: PathBuf,
    },
}

impl Output {
    pub fn create(path: &Path) -> Result<Self> {
        if is_standard_stream(path) {
            return Ok(Self::Stdout(BufWriter::new(io::stdout())));
        }

        ensure!(!path.exists(), "{} exists already; choose another name, or remove it", path.display());
        let file = NamedTempFile::new_in(folder_of(path)).with_context(|| unwritable(path))?;
        Ok(Self::File { writer: BufWriter::new(file), path: path.to_owned() })
    }

    pub fn writer(&mut self) -> &mut dyn Write {
        match self {
            Self::Stdout(writer) => writer,
            Self::File { writer, .. } => writer,
        }
    }

    pub fn finish(self) -> Result<()> {
        match self {
            Self::Stdout(mut writer) => Ok(writer.flush()?),
            Self::File { writer, path } => persist_new(writer, &path).with_context(|| unwritable(&path)),
        }
    }
}

/// Fails if a file has appeared at `path` meanwhile.
fn persist_new(writer: BufWriter<NamedTempFile>, path: &Path) -> io::Result<()> {
    let file = writer.into_inner().map_err(io::IntoInnerError::into_error)?;
    file.as_file().sync_all()?;
    file.persist_noclobber(path)?;
    sync_folder_of(path)
}

/// Replaces a private file atomically. The file keeps its owner, because root may be doing this for a service.
pub fn replace(path: &Path, text: &str) -> io::Result<()> {
    let old = fs::metadata(path)?;
    let mut file = NamedTempFile::new_in(folder_of(path))?;
    if file.as_file().metadata()?.uid() != old.uid() {
        fchown(file.as_file(), Some(old.uid()), Some(old.gid()))?;
    }

    file.write_all(text.as_bytes())?;
    file.as_file().sync_all()?;
    file.persist(path)?;
    sync_folder_of(path)
}

pub fn unreadable(path: &Path) -> String {
    format!("{} cannot be read", path.display())
}

pub fn unwritable(path: &Path) -> String {
    format!("{} cannot be written", path.display())
}

fn is_standard_stream(path: &Path) -> bool {
    path.as_os_str() == "-"
}

fn folder_of(path: &Path) -> &Path {
    match path.parent() {
        Some(folder) if !folder.as_os_str().is_empty() => folder,
        _ => Path::new("."),
    }
}

/// A rename survives a crash only once the folder is on disk too.
fn sync_folder_of(path: &Path) -> io::Result<()> {
    File::open(folder_of(path))?.sync_all()
}
