//! The rules file that `traces` and `blame` share.

use std::path::{Path, PathBuf};

use schemars::generate::SchemaSettings;
use serde_json::json;

use super::yaml;
use crate::api::{Problem, Reason};
use crate::traces::Rules;

#[derive(clap::Args)]
pub struct RulesArgs {
    /// A YAML file that chooses services and routes, and renames, merges, ignores or looks through callees
    #[arg(long, short, value_name = "RULES")]
    file: Option<PathBuf>,
}

impl RulesArgs {
    pub fn load(self) -> Result<Rules, Problem> {
        let Some(path) = self.file else { return Ok(Rules::default()) };
        parse(&path).map_err(|why| Reason::InvalidSpec.because(why).about(path.display()))
    }
}

fn parse(path: &Path) -> Result<Rules, String> {
    let mut documents = yaml::objects(path)?.into_iter().filter(|document| !document.is_null());
    let Some(mut document) = documents.next() else { return Ok(Rules::default()) };
    if documents.next().is_some() {
        return Err("it has more than one YAML document; merge them".into());
    }
    let generator = SchemaSettings::default().with(|settings| settings.inline_subschemas = true).into_generator();
    yaml::check(&mut document, &json!(generator.into_root_schema_for::<Rules>()), "")?;
    let rules: Rules = serde_path_to_error::deserialize(document).map_err(|error| error.to_string())?;
    rules.validate().map(|()| rules)
}
