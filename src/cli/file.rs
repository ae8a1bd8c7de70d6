//! A policy from a file, with the Secrets that it names.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use k8s_openapi::api::core::v1::Secret;
use kube::Resource;
use serde::Deserialize;
use serde_json::{Value, json};

use super::yaml;
use crate::api::*;

#[derive(clap::Args)]
pub struct FileArgs {
    /// A YAML or JSON file with a TailCachePolicy, among other objects or alone; - for standard input
    #[arg(long, short, value_name = "FILE")]
    file: PathBuf,
    /// Which policy, if the file has several
    #[arg(long)]
    name: Option<String>,
    /// Where to look for Secrets that are not in the file, as DIR/<secret>/<key>. They are read again at every step
    #[arg(long, value_name = "DIR")]
    secrets_dir: Option<PathBuf>,
}

pub struct PolicyFile {
    pub name: String,
    pub namespace: Option<String>,
    pub policy: Policy,
    /// The Secrets in the file that the policy names.
    inline: BTreeMap<String, BTreeMap<String, Vec<u8>>>,
    secrets_dir: Option<PathBuf>,
}

impl PolicyFile {
    /// One that can be run with no cluster.
    pub fn load(args: FileArgs) -> Result<Self, Problem> {
        Self::load_if(args, check_standalone)
    }

    pub fn load_any(args: FileArgs) -> Result<Self, Problem> {
        Self::load_if(args, |_| Ok(()))
    }

    fn load_if(args: FileArgs, check: fn(&Policy) -> Result<(), String>) -> Result<Self, Problem> {
        let path = args.file.display().to_string();
        let file = Self::parse(args).and_then(|file| check(&file.policy).map(|()| file));
        file.map_err(|why| Reason::InvalidSpec.because(why).about(path))
    }

    fn parse(args: FileArgs) -> Result<Self, String> {
        let objects = yaml::objects(&args.file)?;
        let mut object = choose(&objects, args.name.as_deref())?.clone();
        let policy = policy(&mut object)?;

        let namespace = |object: &Value| object["metadata"]["namespace"].as_str().map(str::to_owned);
        let is_neighbour = |other: &Value| namespace(other).zip(namespace(&object)).is_none_or(|(a, b)| a == b);
        let is_named = |secret: &Value| policy.secret_refs().any(|reference| reference.name == name(secret));
        let secrets =
            objects.iter().filter(|other| other["kind"] == "Secret" && is_named(other) && is_neighbour(other));
        let inline =
            secrets.map(|secret| Ok((name(secret).to_owned(), data(secret)?))).collect::<Result<_, String>>()?;
        Ok(Self {
            name: name(&object).to_owned(),
            namespace: namespace(&object),
            policy,
            inline,
            secrets_dir: args.secrets_dir,
        })
    }

    pub fn secrets(&self) -> Result<Secrets, Problem> {
        let mut secrets = Secrets::default();
        for reference in self.policy.secret_refs() {
            secrets.insert(reference.clone(), Arc::new(self.secret(reference)?));
        }
        Ok(secrets)
    }

    pub fn has_secret(&self, reference: &SecretRef) -> bool {
        self.inline.contains_key(&reference.name) || self.folder_of(reference).is_some()
    }

    pub fn secret(&self, reference: &SecretRef) -> Result<Credentials, Problem> {
        match (self.inline.get(&reference.name), self.folder_of(reference)) {
            (Some(data), _) => Credentials::from_secret(reference, |key| data.get(key).cloned()),
            (None, Some(folder)) => Credentials::from_secret(reference, |key| std::fs::read(folder.join(key)).ok()),
            (None, None) => Err(Reason::InvalidSpec.because(format!(
                "Secret {0} is not in the file; add it, or pass --secrets-dir DIR with its keys in DIR/{0}/",
                reference.name
            ))),
        }
    }

    fn folder_of(&self, reference: &SecretRef) -> Option<PathBuf> {
        self.secrets_dir.as_ref().map(|dir| dir.join(&reference.name)).filter(|path| path.is_dir())
    }
}

fn name(object: &Value) -> &str {
    object["metadata"]["name"].as_str().unwrap_or("policy")
}

fn choose<'a>(objects: &'a [Value], wanted: Option<&str>) -> Result<&'a Value, String> {
    let kind = TailCachePolicy::kind(&());
    let policies: Vec<&Value> = objects.iter().filter(|object| object["kind"] == *kind).collect();
    let mut chosen = policies.iter().filter(|policy| wanted.is_none_or(|wanted| name(policy) == wanted));
    match (chosen.next(), chosen.next()) {
        (Some(policy), None) => Ok(policy),
        _ if policies.is_empty() => Err(format!("it has no object with kind: {kind}")),
        _ => {
            let names: Vec<&str> = policies.iter().map(|policy| name(policy)).collect();
            Err(format!("it has the policies {}; choose one with --name", names.join(", ")))
        }
    }
}

fn policy(object: &mut Value) -> Result<Policy, String> {
    let version = TailCachePolicy::api_version(&());
    if object["apiVersion"] != *version {
        return Err(format!("apiVersion: must be {version}"));
    }
    object["status"].take();
    object["metadata"] = json!({"name": object["metadata"]["name"], "namespace": object["metadata"]["namespace"]});
    let fields = json!({"apiVersion": {}, "kind": {}, "metadata": {}, "spec": schema_of("spec"), "status": {}});
    yaml::check(object, &json!({"properties": fields}), "")?;

    #[derive(Deserialize)]
    struct Object {
        spec: TailCachePolicySpec,
    }
    let Object { spec } = serde_path_to_error::deserialize(&*object).map_err(|error| error.to_string())?;
    let mut policy = Policy::try_from(&spec).map_err(|problem| problem.message)?;
    policy.prometheus.trusted = true;
    Ok(policy)
}

fn check_standalone(policy: &Policy) -> Result<(), String> {
    if let Some(index) = policy.backends.iter().position(|backend| matches!(backend.location, Location::Pods { .. })) {
        return Err(format!("spec.backends[{index}].selector: needs a cluster; use addresses, or the operator"));
    }
    if policy.prometheus.url.is_none() && !policy.objectives.is_empty() {
        return Err("spec.prometheus.url: is missing; outside a cluster it has no default".into());
    }
    Ok(())
}

fn data(object: &Value) -> Result<BTreeMap<String, Vec<u8>>, String> {
    let mut object = object.clone();
    let subject = format!("Secret {}", name(&object));
    yaml::check(&mut object, &Value::Null, &subject)?;
    // The parser's own message would quote the value.
    let secret = Secret::deserialize(&object)
        .map_err(|_| format!("{subject}: values must be base64 under data, and quoted text under stringData"))?;
    let encoded = secret.data.into_iter().flatten().map(|(key, value)| (key, value.0));
    Ok(encoded.chain(secret.string_data.into_iter().flatten().map(|(key, text)| (key, text.into_bytes()))).collect())
}
