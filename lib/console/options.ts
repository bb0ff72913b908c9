import { checkKeys, DefinitionError, keysOf } from '../definition/definition-error.js'

export interface ConsoleOptions {
  /**
   * The whole prefix of the API to serve, when there are several. Default: the first registered.
   *
   * @example
   * prefix: '/api/v2'
   */
  prefix?: string
  /**
   * Where the sign-in form posts `{ email, password }` as JSON; the answer carries `token`.
   * A path from the root, or an absolute URL. Without it, staff paste a token. Default: none.
   *
   * @example
   * loginUrl: '/auth/login'
   */
  loginUrl?: string
  /**
   * The name of the member that goes with `password`, and its label. Default `email`.
   *
   * @example
   * loginField: 'username'
   */
  loginField?: string
  /**
   * The heading and the page's title. Default `Moderation`.
   *
   * @example
   * title: 'Support desk'
   */
  title?: string
  /**
   * By type: the attribute that names a row, and the filterable text that a search looks in. Names are as on the wire.
   * Default: each type's own defaults.
   *
   * @example
   * resources: { orders: { title: 'number', search: ['number', 'customer.name'] } }
   */
  resources?: Record<
    string,
    {
      /** Default: `title`, `name`, `displayName`, `fullName`, `username`, `subject`, `label`, `email`, or the first free text. */
      title?: string
      /** Where a search looks besides the id. Default: `filterable` text, and the titles of `filterable` to-ones. */
      search?: readonly string[]
    }
  >
}

export const PLACE = 'The console'

const KNOWN = [
  ...keysOf<ConsoleOptions>({ prefix: 0, loginUrl: 0, loginField: 0, title: 0, resources: 0 }),
  'logLevel',
]

/** The origin that an absolute login URL adds to the Content-Security-Policy. */
export function loginOrigin({ loginUrl }: ConsoleOptions): string | undefined {
  const origin = loginUrl !== undefined && URL.canParse(loginUrl) ? new URL(loginUrl).origin : ''
  return /^https?:\/\/[\w.-]+(:\d+)?$/.test(origin) ? origin : undefined
}

export function checkOptions(options: ConsoleOptions): void {
  checkKeys(PLACE, options, KNOWN)
  for (const name of ['loginUrl', 'loginField', 'title'] as const) {
    if (options[name] !== undefined && (typeof options[name] !== 'string' || options[name] === ''))
      throw new DefinitionError(PLACE, `${name} must be text. Set it, or leave it out.`)
  }
  if (
    options.loginUrl !== undefined &&
    !/^\/(?![/\\])\S*$/.test(options.loginUrl) &&
    !loginOrigin(options)
  ) {
    throw new DefinitionError(
      PLACE,
      'loginUrl must be a path or an absolute URL. Write it like /auth/login or https://id.example.com/login.',
    )
  }
}
