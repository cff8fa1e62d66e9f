/** What is not given comes from the environment, by AWS's names for it. */
export interface S3Options {
  /** For a store other than AWS's. Buckets are then named in the path. */
  endpoint?: string;
  /** us-east-1 unless given. */
  region?: string;
  credentials?: { accessKeyId: string; secretAccessKey: string; sessionToken?: string };
  /** Of `~/.aws`, for when there are no `credentials`. */
  profile?: string;
  /** Lets the client ask the machine's metadata service, or its container's, for keys. */
  useMachineRole?: boolean;
}

export function s3OptionsIn(env: Record<string, string | undefined>): S3Options {
  const { AWS_ACCESS_KEY_ID: accessKeyId, AWS_SECRET_ACCESS_KEY: secretAccessKey } = env;
  const sessionToken = env.AWS_SESSION_TOKEN || undefined;
  const options = {
    endpoint: env.AWS_ENDPOINT_URL_S3 || env.AWS_ENDPOINT_URL,
    region: env.AWS_REGION || env.AWS_DEFAULT_REGION,
    credentials: accessKeyId &&
      secretAccessKey && { accessKeyId, secretAccessKey, ...(sessionToken && { sessionToken }) },
    profile: env.AWS_PROFILE,
    useMachineRole: env.AWS_EC2_METADATA_DISABLED === 'false',
  };
  return Object.fromEntries(Object.entries(options).filter(([, value]) => value));
}
