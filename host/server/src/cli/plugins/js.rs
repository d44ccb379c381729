//! Building a project in TypeScript or JavaScript.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use anyhow::Result;

use super::project::{BuildMode, Project, words_then_path};

const BUILDER: &str = "node_modules/mortise-sdk/builder/main.js";
const JCO: &str = "node_modules/.bin/jco";

impl Project {
    pub(super) async fn build_js(&self, temp_dir: &Path, mode: BuildMode) -> Result<PathBuf> {
        let component = self.component_path(temp_dir);
        if has_own_world_and_no_sdk(&self.dir) {
            self.build_with_jco(&component, mode).await?;
        } else {
            self.install_packages(BUILDER, mode).await?;
            self.run(mode, "node", words_then_path(BUILDER, &component)).await?;
        }
        Ok(component)
    }

    /// For a project that is written straight against the contract, as those of Mortise 0.1.0 are.
    async fn build_with_jco(&self, component: &Path, mode: BuildMode) -> Result<()> {
        self.install_packages(JCO, mode).await?;

        // Unlike jco, Node says on which line a syntax error is.
        self.run(mode, "node", ["--check", "plugin.js"]).await?;

        // The sandbox does not provide `wasi:http`, so the engine's own `fetch` is left out.
        let arguments = "componentize plugin.js --wit wit --world-name plugin --disable http fetch-event --out";
        self.run(mode, self.dir.join(JCO), words_then_path(arguments, component)).await?;
        Ok(())
    }

    /// Runs npm if the build's tool is missing, or if `package.json` has changed since npm last installed.
    async fn install_packages(&self, tool: &str, mode: BuildMode) -> Result<()> {
        let changed_at = modified(&self.dir.join("package.json"));
        // Other package managers do not write this file, and npm must leave their folder alone.
        let installed_at = modified(&self.dir.join("node_modules/.package-lock.json"));
        let is_outdated = installed_at.is_some() && changed_at > installed_at;
        if is_outdated || !self.dir.join(tool).exists() {
            self.run(mode, "npm", ["install", "--no-audit", "--no-fund"]).await?;
        }
        Ok(())
    }
}

fn has_own_world_and_no_sdk(dir: &Path) -> bool {
    let manifest = fs::read_to_string(dir.join("package.json")).unwrap_or_default();
    dir.join("wit").is_dir() && !manifest.contains("\"mortise-sdk\"")
}

fn modified(file: &Path) -> Option<SystemTime> {
    fs::metadata(file).ok()?.modified().ok()
}
