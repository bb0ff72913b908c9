import { auditEvents } from './audit-events.js'
import { comments } from './comments.js'
import { lists } from './lists.js'
import { posts } from './posts.js'
import { reviews } from './reviews.js'
import { defineSites } from './sites.js'
import { tags } from './tags.js'
import { users } from './users.js'

export function defineResources(sitesFile: string) {
  const sites = defineSites(sitesFile)
  return { users, posts, comments, reviews, lists, tags, sites, auditEvents }
}

/** For `createClient<Resources>()`. */
export type Resources = ReturnType<typeof defineResources>
