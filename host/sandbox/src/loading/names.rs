//! Remembers, across restarts, which plugin each file of the plugin folder provided. A broken file cannot say so
//! itself, and the plugin that it replaced must not take over from it.

use std::collections::BTreeMap;
use std::fs::{self, DirBuilder, File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::path::{self, Path, PathBuf};

use crate::LoadError;

/// Plugin names by file name.
pub(super) type PluginNames = BTreeMap<String, String>;

/// The content of the JSON file: the names of each plugin folder, by [`folder_key`].
type NamesByFolder = BTreeMap<String, PluginNames>;

/// One plugin folder's entry in the JSON file.
pub(super) struct NamesFile {
    path: PathBuf,
    folder_key: String,
    saved: PluginNames,
}

impl NamesFile {
    pub(super) fn open(path: &Path, plugin_dir: &Path) -> Result<Self, LoadError> {
        let path = path::absolute(path).map_err(LoadError::host)?;
        let folder_key = folder_key(&path, plugin_dir).map_err(LoadError::host)?;
        let mut folders = read(&path).map_err(|error| {
            LoadError::Host(format!(
                "{}, which records the plugin that each plugin file provides, cannot be read: {error}",
                path.display()
            ))
        })?;

        let saved = folders.remove(&folder_key).unwrap_or_default();
        Ok(Self { path, folder_key, saved })
    }

    pub(super) fn saved(&self) -> &PluginNames {
        &self.saved
    }

    /// Writes the file if the names differ from those in it. A failed write is logged, and the next call tries again.
    pub(super) fn save(&mut self, names: &PluginNames) {
        if *names == self.saved {
            return;
        }
        match self.write(names) {
            Ok(()) => self.saved.clone_from(names),
            Err(error) => tracing::error!(
                path = %self.path.display(),
                %error,
                "plugin names not saved; after a restart, another plugin may serve in place of a broken file"
            ),
        }
    }

    fn write(&self, names: &PluginNames) -> io::Result<()> {
        let mut folders = read(&self.path)?;
        if names.is_empty() {
            folders.remove(&self.folder_key);
        } else {
            folders.insert(self.folder_key.clone(), names.clone());
        }

        let json = serde_json::to_string_pretty(&folders)? + "\n";
        write_atomically(&self.path, json.as_bytes())
    }
}

/// The plugin folder's path, relative to the names file if it is in the same directory or below, so that the data
/// directory can be moved. Symlinks are not resolved, since a deployment may swap them.
fn folder_key(names_file: &Path, plugin_dir: &Path) -> io::Result<String> {
    // Collecting the components drops a trailing slash.
    let plugin_dir: PathBuf = path::absolute(plugin_dir)?.components().collect();
    let relative = names_file.parent().and_then(|data_dir| plugin_dir.strip_prefix(data_dir).ok());
    Ok(relative.unwrap_or(plugin_dir.as_path()).to_string_lossy().into_owned())
}

fn read(path: &Path) -> io::Result<NamesByFolder> {
    match fs::read(path) {
        Ok(json) => serde_json::from_slice(&json).map_err(|error| {
            let remedy = "Repair or remove every plugin file that does not load, and only then delete this record.";
            io::Error::new(io::ErrorKind::InvalidData, format!("{error}. {remedy}"))
        }),
        Err(error) if super::is_absent(path, &error) => Ok(NamesByFolder::new()),
        Err(error) => Err(error),
    }
}

fn write_atomically(path: &Path, content: &[u8]) -> io::Result<()> {
    let dir = path.parent().ok_or(io::ErrorKind::InvalidInput)?;
    DirBuilder::new().recursive(true).mode(0o700).create(dir)?;

    let mut file = tempfile::NamedTempFile::new_in(dir)?;
    file.write_all(content)?;
    // It holds no secret, and commands that run as another user read it.
    file.as_file().set_permissions(Permissions::from_mode(0o644))?;
    file.as_file().sync_all()?;
    file.persist(path)?;
    File::open(dir)?.sync_all()
}
