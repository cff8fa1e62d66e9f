/** Both the service and its messages go by this name. */
export const shardServiceName = 'shards';
