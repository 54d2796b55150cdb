import type { FastifyInstance } from 'fastify'

/** Serves the `unsubscribeUrl` `/unsubscribe/<token>`. `stop` must find the reader by the token alone, because mail clients send no cookie. */
export async function unsubscribe(
  app: FastifyInstance,
  { stop }: { stop(token: string): Promise<unknown> },
): Promise<void> {
  // Mail clients post a form or multipart, and its content does not matter.
  app.removeAllContentTypeParsers()
  app.addContentTypeParser('*', { parseAs: 'buffer', bodyLimit: 4096 }, (_, __, done) => done(null))
  // A GET only asks, because mail scanners follow links.
  app.get('/unsubscribe/:token', (_, reply) =>
    reply.type('text/html').send('<form method="post"><button>Stop these emails</button></form>'),
  )
  // RFC 8058 forbids a redirect here.
  app.post<{ Params: { token: string } }>('/unsubscribe/:token', async ({ params }) => {
    await stop(params.token)
    return 'You will get no more of these emails.'
  })
}
