//! Building a project in Python.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::project::{BuildMode, Project, words_then_path};
use crate::cli::files::unwritable;

const PYTHON: &str = ".venv/bin/python";
const COMPONENTIZE: &str = ".venv/bin/componentize-py";
/// What the requirements were when they were last installed.
const INSTALLED: &str = ".venv/mortise-requirements.txt";
/// The first holds the tools and the SDK, and includes the second.
const REQUIREMENTS: [&str; 2] = ["requirements-dev.txt", "requirements.txt"];

impl Project {
    pub(super) async fn build_python(&self, temp_dir: &Path, mode: BuildMode) -> Result<PathBuf> {
        self.install_requirements(mode).await?;

        let component = self.component_path(temp_dir);
        if self.dir.join("wit").is_dir() {
            self.build_own_world(&component, mode).await?;
        } else {
            self.run(mode, self.dir.join(PYTHON), words_then_path("-m mortise_sdk.build", &component)).await?;
        }
        Ok(component)
    }

    /// For a project that is written straight against the contract, as those of Mortise 0.1.0 are.
    async fn build_own_world(&self, component: &Path, mode: BuildMode) -> Result<()> {
        let componentize = self.dir.join(COMPONENTIZE);

        // componentize-py refuses to overwrite earlier bindings. There may be none to remove.
        let _ = fs::remove_dir_all(self.dir.join(".bindings"));
        self.run(mode, &componentize, ["-d", "wit", "-w", "plugin", "bindings", ".bindings"]).await?;

        self.run(mode, &componentize, words_then_path("-d wit -w plugin componentize plugin -o", component)).await?;
        Ok(())
    }

    /// Runs pip if the tools are missing, or if the requirements have changed since it last installed them.
    async fn install_requirements(&self, mode: BuildMode) -> Result<()> {
        let mut wanted = String::new();
        let mut arguments = vec!["-m", "pip", "install", "--quiet", "--disable-pip-version-check"];
        for file in REQUIREMENTS {
            if let Ok(text) = fs::read_to_string(self.dir.join(file)) {
                wanted += &text;
                arguments.extend(["-r", file]);
            }
        }

        let record = self.dir.join(INSTALLED);
        // An environment without the record is the author's own, and may have no pip.
        let is_outdated = fs::read_to_string(&record).is_ok_and(|installed| installed != wanted);
        if self.dir.join(COMPONENTIZE).exists() && !is_outdated {
            return Ok(());
        }

        let python = self.dir.join(PYTHON);
        if !python.exists() {
            self.run(mode, "python3", ["-m", "venv", ".venv"]).await?;
        }
        self.run(mode, python, arguments).await?;
        fs::write(&record, wanted).with_context(|| unwritable(&record))
    }
}
