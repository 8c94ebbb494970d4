//! Makes a service's builder from the flags and the config file.

use std::{future::ready, sync::Arc};

use forrst_server::{Builder, Service, Store, Tls};

use super::{config::Config, demo, flags::Flags, tokens::file::TokensFile};
use crate::failure::Cause;

const SECRET_VARIABLE: &str = "FORRST_CALLBACK_SECRET";
const KEY_VARIABLE: &str = "FORRST_WEBHOOK_KEY";

pub(crate) struct Assembly {
    pub(crate) builder: Builder,
    pub(crate) tls: Option<Tls>,
    pub(crate) tokens: Option<Arc<TokensFile>>,
}

fn tls(args: &Flags) -> Result<Option<Tls>, Cause> {
    match (&args.tls_cert, &args.tls_key) {
        (Some(certificate), Some(key)) => Ok(Some(Tls::from_pem_files(certificate, key)?)),
        (None, None) => Ok(None),
        (Some(_), None) => Err("--tls-cert needs --tls-key, which may name the same file".into()),
        (None, Some(_)) => Err("--tls-key needs --tls-cert, which may name the same file".into()),
    }
}

/// It reads the files that the flags name, but opens no store and no port.
pub(crate) fn assemble(args: &Flags, config: &mut Config) -> Result<Assembly, Cause> {
    let tls = tls(args)?;
    let store = args.store.store(&args.postgres).map_err(|why| config.about_store(why))?;
    let mut builder = Service::builder("forrst")
        .store(if args.demo && args.store.store.is_none() { Store::memory() } else { store })
        .fair(args.fair)
        .polls_during_maintenance(args.polls_during_maintenance)
        .limits(args.limits.checked()?)
        .allow_unauthenticated(args.allow_unauthenticated);
    builder =
        args.allow_origin.iter().fold(builder, |builder, origin| builder.allow_origin(origin));
    builder = config.commands.drain(..).fold(builder, Builder::command);
    builder = config.extensions.apply(builder);
    let schedules = config.schedules.iter().map(|schedule| schedule.definition.clone());
    builder = schedules.fold(builder, Builder::schedule_raw);
    if args.test_service {
        builder = forrst_conformance::test_service::register(builder);
    }
    if args.demo {
        builder = demo::register(builder);
    }
    if let Some(workers) = args.workers {
        builder = builder.workers(workers);
    }
    if let Some(lease) = args.lease {
        builder = builder.lease(lease);
    }
    if let Some(retention) = args.retention {
        builder = builder.retention(retention);
    }
    if let Some(retention) = args.failed_retention {
        builder = builder.failed_retention(retention);
    }
    if let Some(url) = &args.public_url {
        builder = builder.public_url(url);
    }
    if let Some(name) = &args.node {
        builder = builder.node(name);
    }
    if let Some(grace) = args.grace {
        builder = builder.grace(grace);
    }
    if let Some(folder) = &args.state_dir {
        builder = builder.state_dir(folder);
    }
    if let Some(drain) = args.drain {
        builder = builder.drain(drain);
    }
    if let Some(command) = config.guarded.first().filter(|_| args.tokens.is_none()) {
        return Err(format!(
            "{command}it names callers, but without `tokens` nobody is known by name"
        )
        .into());
    }
    let tokens = args.tokens.clone().map(TokensFile::open).transpose()?;
    if let Some(tokens) = tokens.clone() {
        builder = builder.authenticate(move |head| {
            #[cfg(unix)]
            if let Some(caller) = super::peer::caller(&head) {
                return ready(Ok(caller));
            }
            ready(tokens.caller(&head.headers))
        });
    }
    match std::env::var(SECRET_VARIABLE) {
        Ok(secret) => builder = builder.callback_secret(secret),
        Err(std::env::VarError::NotPresent) if args.callback_allow.is_empty() => {}
        Err(_) => {
            return Err(format!("callbacks need a secret, as text, in {SECRET_VARIABLE}").into());
        }
    }
    if let Some(key) = std::env::var_os(KEY_VARIABLE) {
        builder = builder.webhook_key(key.to_string_lossy());
    }
    let builder =
        args.callback_allow.iter().fold(builder, |builder, host| builder.callback_allow(host));
    Ok(Assembly { builder, tls, tokens })
}
