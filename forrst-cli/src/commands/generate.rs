//! `forrst generate`

use forrst_client::{Client, Version};

use crate::{
    args::connection::Connection,
    codegen::{Language, Source},
    failure::Failure,
    ui::output,
};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The functions to write, each as NAME or NAME@VERSION. Without any, all at their default versions
    #[arg(value_name = "FUNCTION")]
    functions: Vec<String>,
    /// The language of the code, which goes to standard output
    #[arg(long)]
    lang: Language,
    #[command(flatten)]
    connection: Connection,
}

pub(crate) async fn run(args: Args) -> Result<(), Failure> {
    let (client, mut wanted) = (args.connection.client()?, args.functions);
    let are_chosen = !wanted.is_empty();
    if !are_chosen {
        wanted = client.capabilities().await?.functions;
    }
    // The names that functions get in the code must not depend on the server's order.
    wanted.sort();
    wanted.dedup();
    let mut sources = Vec::new();
    for name in &wanted {
        sources.push(match name.rsplit_once('@').filter(|_| are_chosen) {
            Some((name, version)) => {
                let version = version
                    .parse()
                    .map_err(|why| Failure::Usage(format!("the version of {name}: {why}")))?;
                source(&client, name, Some(version)).await?
            }
            None => source(&client, name, None).await?,
        });
    }
    output::raw(&args.lang.write(&sources))
}

async fn source(client: &Client, name: &str, asked: Option<Version>) -> Result<Source, Failure> {
    let described = client.describe(name).await?;
    let wanted = asked.as_ref().or(described.recommended_version.as_ref());
    let mut versions = described.versions.into_iter();
    let version = versions.rfind(|it| wanted.is_none_or(|wanted| it.version == *wanted));
    let version = version.ok_or_else(|| {
        Failure::Other(format!("the server has no such version of {name}").into())
    })?;
    Ok(Source {
        name: name.to_owned(),
        description: described.description,
        version,
        is_pinned: asked.is_some(),
    })
}
