//! The files that commands read and write. `-` stands for standard input or output.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, BufWriter, Stdout, Write};
use std::os::unix::fs::{MetadataExt, fchown};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use tempfile::NamedTempFile;

fn is_standard(path: &Path) -> bool {
    path.as_os_str() == "-"
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn unwritable(path: &Path) -> String {
    format!("{} cannot be written", path.display())
}

pub fn open(path: &Path) -> Result<Box<dyn BufRead>> {
    if is_standard(path) {
        return Ok(Box::new(io::stdin().lock()));
    }
    Ok(Box::new(BufReader::new(File::open(path).with_context(|| format!("{} cannot be read", path.display()))?)))
}

/// A new file that only its owner can read, and that gets its name once it is whole and on disk.
pub enum Output {
    Standard(BufWriter<Stdout>),
    File(BufWriter<NamedTempFile>, PathBuf),
}

impl Output {
    pub fn create(path: &Path) -> Result<Self> {
        if is_standard(path) {
            return Ok(Self::Standard(BufWriter::new(io::stdout())));
        }
        ensure!(!path.exists(), "{} exists already; choose another name, or remove it", path.display());
        let file = NamedTempFile::new_in(folder_of(path)).with_context(|| unwritable(path))?;
        Ok(Self::File(BufWriter::new(file), path.to_owned()))
    }

    pub fn writer(&mut self) -> &mut dyn Write {
        match self {
            Self::Standard(writer) => writer,
            Self::File(writer, _) => writer,
        }
    }

    pub fn finish(self) -> Result<()> {
        match self {
            Self::Standard(mut writer) => Ok(writer.flush()?),
            Self::File(writer, path) => name(writer, &path).with_context(|| unwritable(&path)),
        }
    }
}

fn name(writer: BufWriter<NamedTempFile>, path: &Path) -> io::Result<()> {
    let file = writer.into_inner().map_err(io::IntoInnerError::into_error)?;
    file.as_file().sync_all()?;
    file.persist_noclobber(path)?;
    File::open(folder_of(path))?.sync_all()
}

/// Replaces a private file in one step. It keeps its owner, since root may be doing this for a service.
pub fn replace(path: &Path, text: &str) -> io::Result<()> {
    let (old, mut file) = (fs::metadata(path)?, NamedTempFile::new_in(folder_of(path))?);
    if file.as_file().metadata()?.uid() != old.uid() {
        fchown(file.as_file(), Some(old.uid()), Some(old.gid()))?;
    }
    file.write_all(text.as_bytes())?;
    file.as_file().sync_all()?;
    file.persist(path)?;
    File::open(folder_of(path))?.sync_all()
}
